// What the storms cannot show of streams: they pause for too short a time, and never misuse one.

import { MAX_SHARD_BYTES as PART_BYTES } from '../../packages/protocol/limits';
import { KiB, MiB } from '../../packages/runtime/sizes';
import { SimulatedCluster } from './cluster';
import { Operation, RequestFlag, type Request } from './drivers/addon';
import { CoreHost } from './drivers/core-host';
import { TIMEOUT_MS } from './drivers/driver';
import { SimulatedEngine } from './model/engine';
import { drawShape, type ClientKind } from './shape';
import { Process, World, type Tracing } from './world';

/** Runs the story on a quiet cache with one provider. */
async function inCache(
  { kind, dramBytes, tracing }: { kind: ClientKind; dramBytes: number; tracing?: Tracing },
  story: (cluster: SimulatedCluster) => Promise<void>,
): Promise<void> {
  const world = new World(1, tracing);
  const drawn = drawShape(world.random);
  const shards = { dramShardBytes: MiB, ssdShardBytes: MiB };
  const cluster = new SimulatedCluster(world, {
    ...drawn,
    settings: { ...drawn.settings, ...shards, evict: 'lru', backingUrl: '', readThrough: false },
    providers: [{ dramBytes, ssdBytes: 0, kept: false }],
    ...{ masters: 1, clients: 1, clientKinds: [kind], keys: 2, latencyMs: 0.2 },
  });
  await world.run(async () => {
    await cluster.start();
    await story(cluster);
  });
  expect(world.violation).toBeUndefined();
}

test.each(['typescript', 'native'] as const)(
  "a cache takes back an object from a %s client's stream that nobody reads",
  (kind) =>
    inCache({ kind, dramBytes: 48 * MiB }, async ({ clients: [client], world }) => {
      const put = (key: string) => client.put(key, 32 * MiB, { dramReplicas: 1 });
      await put('key0');
      const read = client.getStream('key0', { pauseMs: 3 * TIMEOUT_MS });
      await world.sleep(TIMEOUT_MS + 1000);
      expect((await put('key1')).error).toBeUndefined();
      expect((await read).error?.message).toContain('went away while it was streamed');
    }),
);

test("parts that start together follow the first one's allocation", async () => {
  const lines: string[] = [];
  const tracing = { print: (line: string) => lines.push(line), messages: true };
  await inCache({ kind: 'native', dramBytes: 128 * MiB, tracing }, async ({ clients }) => {
    const { error } = await clients[0].putStream('key0', {}, 3 * PART_BYTES, { dramReplicas: 1 });
    expect(error).toBeUndefined();
  });
  const allocations = lines.join().match(/"allocate":.*?}}/g) ?? [];
  expect(allocations.map((each) => each.includes('"follows"'))).toEqual([false, true, true]);
});

test('a commit is refused while a part is missing, and after another', () =>
  inCache({ kind: 'native', dramBytes: 4 * MiB }, async (cluster) => {
    const process = new Process(cluster.world, 'writer');
    const host = new CoreHost(cluster, process, new SimulatedEngine(cluster, process));
    const start = (request: Request, buffer?: Buffer) =>
      host.start({ ...request, stream: 1 }, [{ key: 'unwatched', buffer }]);
    const write = () => start({ operation: Operation.streamWrite }, cluster.memory.allocate(KiB));
    // The checks know nothing of this key, so the one commit that reaches the Master must fail there.
    const commit = async () => {
      const request = {
        operation: Operation.streamCommit,
        flags: RequestFlag.hasIfVersion,
        ifVersion: 7,
      };
      return (await start(request).results)[0];
    };

    write().cancel();
    expect((await commit()).message).toContain('the part at offset 0 has failed or is under way');
    const again = write();
    expect((await commit()).code).toBe('INVALID');
    expect((await again.results)[0].code).toBe('OK');
    expect((await commit()).code).toBe('CONFLICT');
    expect((await commit()).message).toContain('the stream has had its commit');
  }));
