import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { openBackingStore, UnansweredError, type BackingStore } from '../../../packages/backing';
import { LocalQueue } from '../../../packages/backing/queue/queue-local';
import { systemClock } from '../../../packages/runtime/clock';
import { failure, fromFailure } from '../../../packages/protocol/failures';
import { FlushMode, type BackingObject, type EndFlush } from '../../../packages/protocol/messages';
import type { Request } from '../../../packages/protocol/session/operation-log';
import { result } from '../../../packages/protocol/result';
import { until } from '../../../test/testing/until';
import { FlushWorker } from './flush-worker';

const KEY = Buffer.from('k');
const silent = () => undefined;
let dir: string;
let store: BackingStore;
let close: () => Promise<void>;

beforeEach(async () => {
  dir = mkdtempSync(join(tmpdir(), 'torte-test-'));
  store = await openBackingStore(pathToFileURL(dir).href);
  await store.identity(true);
});
afterEach(async () => {
  await close();
  rmSync(dir, { recursive: true });
});

const objectAt = (key: Buffer, version: number): BackingObject => ({
  ...{ key, version, size: 3, digest: 0, tag: '', expiresAtMs: 0, unevictable: false },
  config: { dramReplicas: 1, nvmeofReplicas: 0, flush: FlushMode.FLUSH_MODE_EAGER },
});

/** A worker on a real directory, whose Master orders `version`, or with 0 a removal. */
function setUp() {
  const master = {
    version: 5,
    staleToken: '',
    prepares: true,
    held: true,
    onRead: silent as () => void,
  };
  const ended: EndFlush[] = [];
  const answer = ({ beginFlush, prepareFlush, endFlush }: Request) => {
    if (endFlush) ended.push(endFlush);
    if (prepareFlush && !master.prepares) return { failure: failure('CONFLICT', 'it is over') };
    if (!beginFlush) return {};
    const upload = master.version ? objectAt(beginFlush.key, master.version) : undefined;
    return { flush: { id: 100, upload, staleToken: master.staleToken, overwriteForeign: false } };
  };
  const queue = new LocalQueue(systemClock);
  const worker = new FlushWorker({
    session: {
      request(request, done) {
        setImmediate(() => done({ ...result(1), ...answer(request) }));
        return 1;
      },
      holds: () => master.held,
      leaseIsCertain: true,
      withdraw: silent,
      release: silent,
      onRenewal: () => silent,
    },
    engine: {
      submit(_, done) {
        master.onRead();
        setImmediate(() => done({ state: 'COMPLETE', faults: [] }));
        return 1;
      },
      cancel: silent,
    },
    store,
    jobs: queue,
    clock: systemClock,
    log: { debug: silent, info: silent, warn: silent, error: silent },
    allocate: (bytes) => Buffer.alloc(bytes),
  });
  close = () => worker.close();
  const flush = async () => {
    queue.offer({ key: KEY, urgent: true });
    const end = await until(() => ended.pop());
    const code = end.failure && fromFailure(end.failure).code;
    return { code, unanswered: end.unanswered, stored: (await store.head(KEY))?.version };
  };
  return { master, queue, flush };
}

test('the store moves forward only', async () => {
  const { master, flush } = setUp();
  expect(await flush()).toEqual({ unanswered: false, stored: 5 });
  master.version = 4;
  expect(await flush()).toMatchObject({ code: 'CONFLICT', stored: 5 });
  master.version = 0;
  expect(await flush()).toEqual({ unanswered: false });
});

test('nothing lands unless its token was journaled and the pin held', async () => {
  const { master, flush } = setUp();
  master.prepares = false;
  expect(await flush()).toMatchObject({ code: 'CONFLICT', stored: undefined });
  master.prepares = true;
  master.onRead = () => (master.held = false);
  expect(await flush()).toMatchObject({ code: 'UNAVAILABLE', stored: undefined });
});

test("an earlier attempt's upload can no longer complete", async () => {
  const { master, flush } = setUp();
  const stalled = await store.beginUpload(objectAt(KEY, 4));
  await stalled.writePart(0, Buffer.from('old'));
  master.staleToken = stalled.token;
  await flush();
  await expect(stalled.complete()).rejects.toThrow();
  expect((await store.head(KEY))?.version).toBe(5);
});

test('a removal that gets no answer is reported as such', async () => {
  const { master, flush } = setUp();
  await flush();
  const perform = () => Promise.reject(new UnansweredError('UNAVAILABLE', 'no answer'));
  store.beginRemoval = () => Promise.resolve({ token: '', irrevocable: true, perform });
  master.version = 0;
  expect(await flush()).toMatchObject({ code: 'UNAVAILABLE', unanswered: true });
});

test('lazy attempts that hang leave room for an urgent one', async () => {
  const { queue, flush } = setUp();
  const head = store.head.bind(store);
  let hanging = 0;
  store.head = (key, signal) =>
    key.equals(KEY)
      ? head(key)
      : new Promise((_, reject) => {
          hanging++;
          signal?.addEventListener('abort', () => reject(new Error('aborted')));
        });
  for (let n = 0; n < 100; n++) queue.offer({ key: Buffer.from(`lazy-${n}`), urgent: false });
  await until(() => hanging > 0);
  expect((await flush()).stored).toBe(5);
  expect(hanging).toBeLessThan(100);
});
