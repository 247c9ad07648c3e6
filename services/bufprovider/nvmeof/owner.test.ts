// A file stands for a namespace that two hosts share: no lock of either host's is involved.
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TransientError } from '../../../packages/runtime/errors';
import { ownNamespace } from './owner';
import { OWNER_BLOCK, Trailer, TRAILER_BYTES } from './trailer';

// The system's temporary directory may be in memory, and refuse direct I/O.
const dir = mkdtempSync(join(__dirname, '../../../build/trailer-'));
let trailer: Trailer;

beforeAll(async () => {
  const path = join(dir, 'namespace');
  writeFileSync(path, '');
  truncateSync(path, TRAILER_BYTES);
  trailer = await Trailer.open(path, 0, Buffer.alloc(16, 1));
});

afterAll(async () => {
  await trailer.close();
  rmSync(dir, { recursive: true });
});

test('a second provider is refused until the first lets go', async () => {
  const first = await ownNamespace(trailer, 'it');
  await expect(ownNamespace(trailer, 'it')).rejects.toMatchObject({ code: 'CONFLICT' });
  await first.release();
  await (await ownNamespace(trailer, 'it')).release();
});

test("an owner that finds another's mark gives up", async () => {
  const owner = await ownNamespace(trailer, 'it');
  const rival = setInterval(() => void trailer.writeRecord(OWNER_BLOCK, Buffer.alloc(32, 7)), 50);
  expect(await owner.lost.finally(() => clearInterval(rival))).toMatchObject({ code: 'CONFLICT' });
});

test('I/O that fails is an error to try again after, which a provider outlives', async () => {
  const gone = await Trailer.open(join(dir, 'namespace'), TRAILER_BYTES, Buffer.alloc(16));
  await expect(gone.read(OWNER_BLOCK, 1)).rejects.toThrow(TransientError);
  await gone.close();
  await expect(gone.read(OWNER_BLOCK, 1)).rejects.toThrow(TransientError);
  await expect(gone.write(OWNER_BLOCK)).rejects.toThrow(TransientError);
});
