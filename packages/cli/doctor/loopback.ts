// Tries a transport for real: a little data goes to a segment in this process and back.

import { createHmac, randomBytes, randomUUID } from 'node:crypto';
import {
  createDramSegment,
  Engine,
  plainTransfer,
  SegmentServer,
  type TransferResult,
} from '../../engine';

const PROBE_BYTES = 64 << 10;

export const LOOPBACK_TRANSPORTS = ['local', 'shm', 'tcp'] as const;
export type LoopbackTransport = (typeof LOOPBACK_TRANSPORTS)[number];

/** Rejects with the reason if it does not work. */
export async function tryLoopback(transport: LoopbackTransport): Promise<void> {
  const [key, clusterId] = [randomBytes(32), randomBytes(16)];
  const shmSocket = transport === 'shm' ? `@torte-doctor-${randomUUID()}` : '';
  const medium = await createDramSegment(PROBE_BYTES);
  const server = new SegmentServer({ host: '127.0.0.1', port: 0, key, shmSocket });
  const engine = new Engine({ transports: [transport], threads: 1 });
  try {
    server.serve(clusterId, 1, medium);
    const credential = createHmac('sha256', key).update(clusterId).update(Buffer.alloc(8)).digest();
    const dataAddress = `127.0.0.1:${server.port}`;
    engine.setIdentity({ clusterId, memberId: 0 });
    engine.addSegment({ id: 1, sizeBytes: PROBE_BYTES, dataAddress, shmSocket, credential });
    const move = async (opcode: 'READ' | 'WRITE', buffer: Buffer) => {
      const { state, faults } = await new Promise<TransferResult>((done) =>
        engine.submit(plainTransfer(opcode, buffer, 1, 0), done),
      );
      if (state !== 'COMPLETE') throw new Error(faults.at(0)?.message ?? state);
    };
    const [sent, received] = [randomBytes(PROBE_BYTES), Buffer.alloc(PROBE_BYTES)];
    await move('WRITE', sent);
    await move('READ', received);
    if (!sent.equals(received)) throw new Error('other bytes came back');
  } finally {
    await engine.close();
    await server.close();
    medium.close();
  }
}
