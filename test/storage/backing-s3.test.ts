import { CreateMultipartUploadCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { openBackingStore, UnansweredError, type BackingStore } from '../../packages/backing';
import { parallelMap } from '../../packages/backing/parallel-map';
import {
  bytesOf,
  listedKeys,
  put,
  testBackingStore,
  versionOf,
} from '../../packages/backing/testing/contract';
import { freeAddress } from '../testing/free-address';
import { TcpProxy } from '../testing/proxy';
import { sharedS3 } from '../testing/third-party/s3';
import { until } from '../testing/until';

const s3 = sharedS3();
const key = bytesOf('k');
let Bucket: string;
let store: BackingStore;
const cleanups: (() => void)[] = [];

afterEach(() => {
  cleanups.splice(0).forEach((cleanup) => cleanup());
  Object.assign(process.env, s3.env);
});

testBackingStore(async () => {
  Bucket = await s3.bucket();
  store = await openBackingStore(`s3://${Bucket}/inside`);
  return {
    store,
    names: () => s3.names(Bucket),
    read: (name) => s3.bytes(Bucket, name),
    write: (Key, Body) => s3.client.send(new PutObjectCommand({ Bucket, Key, Body })),
  };
});

async function openWith(env: object, url = `s3://${Bucket}/inside`): Promise<BackingStore> {
  Object.assign(process.env, s3.env, env);
  const other = await openBackingStore(url);
  cleanups.push(() => other.close());
  return other;
}

test('a missing bucket and bad credentials are DENIED, and a server that is down is UNAVAILABLE', async () => {
  const expectFailure = (other: BackingStore, code: string, message: RegExp) =>
    expect(other.identity(true)).rejects.toMatchObject({
      code,
      message: expect.stringMatching(message),
    });
  await expectFailure(await openWith({}, 's3://absent-bucket'), 'DENIED', /no such bucket/);
  await expectFailure(await openWith({ AWS_SECRET_ACCESS_KEY: 'x' }), 'DENIED', /AWS_SECRET/);
  const down = await openWith(s3.envThrough(await freeAddress()));
  await expectFailure(down, 'UNAVAILABLE', /ECONNREFUSED/);
});

test('a listing goes past its first page', async () => {
  const names = Array.from({ length: 1000 }, (_, n) => `inside/a\t${n}`);
  await parallelMap(names, (Key) =>
    s3.client.send(new PutObjectCommand({ Bucket, Key, Body: key })),
  );
  await put(store, 'z', 1);
  expect(await listedKeys(store)).toEqual(['z']);
});

test("a sweep spares another tool's upload", async () => {
  await s3.client.send(new CreateMultipartUploadCommand({ Bucket, Key: 'inside/theirs' }));
  await store.sweep(0);
  expect(await s3.uploads(Bucket)).toHaveLength(1);
});

test('a DELETE that was never sent, or was refused, leaves no doubt', async () => {
  for (const env of [s3.envThrough(await freeAddress()), { AWS_SECRET_ACCESS_KEY: 'x' }]) {
    const performed = (await (await openWith(env)).beginRemoval(key)).perform();
    await expect(performed).rejects.toThrow(/backing store/);
    await expect(performed).rejects.not.toBeInstanceOf(UnansweredError);
  }
});

test('a DELETE whose answer is lost is unanswered, and is not sent again', async () => {
  await put(store, 'k', 1);
  const proxy = await TcpProxy.start(s3.address);
  cleanups.push(() => proxy.close());
  const removal = await (await openWith(s3.envThrough(proxy.address))).beginRemoval(key);
  proxy.hold('down');
  const outcome = removal.perform().catch((error: unknown) => error);
  await until(() => proxy.heldBytes('down') > 0);
  proxy.cut();
  proxy.release();
  expect(await outcome).toBeInstanceOf(UnansweredError);
  expect(proxy.connections).toBe(1);
});

test('a DELETE that was begun over 15 minutes ago is refused', async () => {
  await put(store, 'k', 1);
  const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now() - 16 * 60_000);
  const removal = await store.beginRemoval(key).finally(() => clock.mockRestore());
  await expect(removal.perform()).rejects.toThrow(/RequestTimeTooSkewed/);
  expect(await versionOf(store, 'k')).toBe(1);
});
