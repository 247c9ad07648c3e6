import { createHmac } from 'node:crypto';
import type { SegmentDescriptor } from '../../../packages/protocol/messages';
import { HANDSHAKE, shakeHands } from '../../../test/testing/secured';
import type { Claims } from './claims';
import { ClaimPort } from './writers';

test('a claim needs the credential of a lease that has not ended', async () => {
  const [key, clusterId] = [Buffer.alloc(32, 1), Buffer.alloc(16, 2)];
  const claims = {
    open: () => Promise.resolve([]),
    makeRoom: () => Promise.resolve(),
    add: () => Promise.resolve({ token: Buffer.alloc(16) }),
    goodbyeOffsetOf: () => 8192,
  } as unknown as Claims;
  const log = { debug: jest.fn(), info: jest.fn(), warn: jest.fn(), error: jest.fn() };
  const port = new ClaimPort({ claims, checkOwner: () => Promise.resolve(), key, label: '', log });
  const dataAddress = `127.0.0.1:${await port.listen({ host: '127.0.0.1', port: 0 })}`;
  const claim = async (memberId: number, under = key) => {
    const subject = Buffer.concat([clusterId, Buffer.of(memberId)], 24);
    const credential = createHmac('sha256', under).update(subject).digest();
    const segment = { id: 1, dataAddress, credential } as SegmentDescriptor;
    return (await shakeHands('tcp', { clusterId, memberId, secret: key }, segment)).status;
  };
  try {
    await port.admitAt({ clusterId, id: 1 });
    port.setRoster({ lastMemberId: 2, memberIds: [2] });
    const { ok, denied, fenced } = HANDSHAKE;
    const answers = [claim(1), claim(2), claim(3), claim(2, Buffer.alloc(32))];
    expect(await Promise.all(answers)).toEqual([fenced, ok, ok, denied]);
  } finally {
    port.close();
  }
});
