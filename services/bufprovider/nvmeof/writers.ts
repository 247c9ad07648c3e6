// Grants claims to direct writers, and answers fences for them. A claim is checked and listed in
// one step, so a member is either refused or seen by the fence that follows.

import { createHmac, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { formatAddress, type Address } from '../../../packages/runtime/address';
import { messageOf, TorteError } from '../../../packages/runtime/errors';
import { listenError } from '../../../packages/protocol/grpc/server';
import type { Log } from '../../../packages/runtime/log';
import type { FenceRequest, Roster } from '../../../packages/protocol/messages';
import type { DirectWriters, Place } from '../segments/lent-segment';
import type { Claim, Claims } from './claims';
import { BLOCK_BYTES } from './trailer';

/** As in the data protocol. */
const PREAMBLE = Buffer.from('TRTE\x01\0\0\0', 'latin1');
const STATUS = { ok: 0, wrongVersion: 1, denied: 2, fenced: 3, unknownSegment: 4, io: 7 };
const HELLO_BYTES = 80;
const REPLY_BYTES = 40;
const HANDSHAKE_MS = 5000;
const MAX_CONNECTIONS = 1024;
const MAX_FENCED_MEMBERS = 65_536;
/** A live writer says goodbye well within this, once its segment has gone. */
const GOODBYE_PATIENCE_MS = 5000;
const POLL_MS = 100;

export interface WriterParts {
  claims: Claims;
  /** Rejects if the namespace is no longer this provider's. */
  checkOwner: () => Promise<void>;
  key: Buffer;
  label: string;
  log: Log;
}

const isSamePlace = (a: Place, b: Place): boolean =>
  a.id === b.id && a.clusterId.equals(b.clusterId);

export class ClaimPort implements DirectWriters {
  private readonly server = createServer({ allowHalfOpen: true }, (s) => this.accept(s));
  private readonly sockets = new Set<Socket>();
  private place?: Place;
  private roster = { lastMemberId: 0, members: new Set<number>() };
  private fenced = { clusterId: '', members: new Set<number>(), below: 0 };

  constructor(private readonly parts: WriterParts) {
    this.server.maxConnections = MAX_CONNECTIONS;
  }

  /** Resolves with the port. */
  async listen({ host, port }: Address): Promise<number> {
    await once(this.server.listen(port, host), 'listening').catch((error: unknown) => {
      throw listenError(formatAddress(host, port), messageOf(error));
    });
    this.server.on('error', ({ message }) =>
      this.parts.log.warn({ cause: message }, 'a claim was not heard'),
    );
    return (this.server.address() as AddressInfo).port;
  }

  async admitAt(place: Place): Promise<void> {
    const { claims, label } = this.parts;
    if (this.place && isSamePlace(this.place, place)) return;
    this.place = undefined;
    for (const since = performance.now(); ; await delay(POLL_MS)) {
      const stale = await claims.open((claim) => !isSamePlace(claim.place, place));
      if (stale.length === 0) break;
      if (performance.now() - since < GOODBYE_PATIENCE_MS) continue;
      throw new TorteError(
        'CONFLICT',
        `the Master has forgotten what ${label} holds, but ${describe(stale)} may still be ` +
          'writing to it: once that host is off or cut off from the target, zero the namespace ' +
          '(blkdiscard -z) and start again',
      );
    }
    this.fencedIn(place.clusterId);
    this.place = place;
  }

  async fence(request: FenceRequest): Promise<string | undefined> {
    const { lease, memberId, connectionIds, vouched } = request;
    const { claims, log } = this.parts;
    if (lease && connectionIds.length === 0) this.refuse(lease.clusterId, memberId);
    const open = await claims.open(
      (claim) =>
        claim.memberId === memberId &&
        (connectionIds.length === 0 || connectionIds.includes(claim.connectionId)),
    );
    if (open.length === 0) return undefined;
    if (!vouched) return open[0].from;
    for (const claim of open) await claims.end(claim);
    log.warn({ writer: describe(open) }, 'an operator has vouched that it writes no more');
    return undefined;
  }

  setRoster({ lastMemberId, memberIds }: Roster): void {
    this.roster = { lastMemberId, members: new Set(memberIds) };
  }

  close(): void {
    this.place = undefined;
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private fencedIn(clusterId: Buffer): ClaimPort['fenced'] {
    const id = clusterId.toString('hex');
    if (this.fenced.clusterId !== id) this.fenced = { clusterId: id, members: new Set(), below: 0 };
    return this.fenced;
  }

  private refuse(clusterId: Buffer, memberId: number): void {
    const fenced = this.fencedIn(clusterId);
    if (fenced.members.add(memberId).size <= MAX_FENCED_MEMBERS) return;
    const lowest = [...fenced.members].reduce((a, b) => Math.min(a, b));
    fenced.members.delete(lowest);
    fenced.below = Math.max(fenced.below, lowest + 1);
  }

  private accept(socket: Socket): void {
    const { claims, log } = this.parts;
    let received = Buffer.alloc(0);
    let granted: Promise<Claim | undefined> | undefined;
    const complain = (error: unknown): undefined =>
      void log.warn({ cause: messageOf(error) }, 'could not record a direct writer');
    this.sockets.add(socket);
    socket.on('close', () => this.sockets.delete(socket)).on('error', () => undefined);
    socket.setTimeout(HANDSHAKE_MS, () => socket.destroy());
    socket.on('data', (bytes: Buffer) => {
      received = Buffer.concat([received, bytes]);
      if (received.length < HELLO_BYTES) return;
      granted ??= this.grant(received, socket).catch((error: unknown) => {
        socket.end(reply(STATUS.io));
        return complain(error);
      });
      if (received.length === HELLO_BYTES) return;
      // The writer has stopped waiting, and will never use the claim.
      socket.destroy();
      void granted.then((claim) => claim && claims.end(claim)).catch(complain);
    });
  }

  private async grant(hello: Buffer, socket: Socket): Promise<Claim | undefined> {
    const { claims, checkOwner } = this.parts;
    const from = socket.remoteAddress ?? 'an unknown address';
    if (this.check(hello) === STATUS.ok) await claims.makeRoom().then(checkOwner);
    const status = this.check(hello);
    if (status !== STATUS.ok || !this.place) return void socket.end(reply(status));
    const [memberId, connectionId] = [24, 32].map((at) => Number(hello.readBigUInt64LE(at)));
    const claim = await claims.add({ place: this.place, memberId, connectionId, from });
    if (!claim)
      throw new Error(`every slot is held, by ${describe(await claims.open(() => true))}`);
    if (socket.destroyed) return void (await claims.end(claim));
    const answer = reply(STATUS.ok);
    answer.writeBigUInt64LE(BigInt(claims.goodbyeOffsetOf(claim) - BLOCK_BYTES), 16);
    claim.token.copy(answer, 24);
    socket.end(answer);
    return claim;
  }

  private check(hello: Buffer): number {
    if (!hello.subarray(0, PREAMBLE.length).equals(PREAMBLE)) return STATUS.wrongVersion;
    const credential = createHmac('sha256', this.parts.key).update(hello.subarray(8, 32)).digest();
    if (!timingSafeEqual(credential, hello.subarray(40, 72))) return STATUS.denied;
    if (this.place?.id !== hello.readUInt32LE(72)) return STATUS.unknownSegment;
    if (!this.place.clusterId.equals(hello.subarray(8, 24))) return STATUS.denied;
    const memberId = Number(hello.readBigUInt64LE(24));
    if (memberId <= this.roster.lastMemberId && !this.roster.members.has(memberId))
      return STATUS.fenced;
    const { members, below } = this.fenced;
    return memberId < below || members.has(memberId) ? STATUS.fenced : STATUS.ok;
  }
}

function reply(status: number): Buffer {
  const bytes = Buffer.concat([PREAMBLE], REPLY_BYTES);
  bytes.writeUInt32LE(status, PREAMBLE.length);
  return bytes;
}

function describe(claims: readonly Claim[]): string {
  const [first, ...more] = new Set(claims.map((c) => `member ${c.memberId} at ${c.from}`));
  return more.length > 0 ? `${first} (and ${more.length} more)` : first;
}
