// master, provider, up and down, as real processes.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { until, withCluster, type Cluster } from '../testing';

const SMALL = ['--memory', '16MiB', '--listen', '127.0.0.1:0'];
// `down` would take the harness's TORTE_MASTER as the cluster to stop.
const UNAIMED = { env: { TORTE_MASTER: '' } };

const bare = (body: (cluster: Cluster) => Promise<void>) => () =>
  withCluster({ master: false }, body);

/** Every live process that was started in the cluster's directory. */
function processesOf(cluster: Cluster): { pid: number; args: string }[] {
  return fs.readdirSync('/proc').flatMap((pid) => {
    try {
      if (fs.readlinkSync(`/proc/${pid}/cwd`) !== fs.realpathSync(cluster.dir)) return [];
      return [{ pid: Number(pid), args: fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8') }];
    } catch {
      return [];
    }
  });
}

async function up(cluster: Cluster, ...flags: string[]) {
  const child = cluster.spawnCli(['up', ...SMALL, ...flags], UNAIMED);
  return { child, address: (await child.nextLine()).replace('ready ', '') };
}

async function detach(cluster: Cluster, dir: string) {
  cluster.onStop(() => cluster.cli(['down', '--dir', dir]));
  const result = await cluster.cli(['up', ...SMALL, '--providers', '1', '--dir', dir, '--detach']);
  expect(result).toMatchObject({ code: 0, stdout: expect.stringMatching(/^ready \S+\n$/) });
  return result.stdout.slice('ready '.length, -1);
}

describe('a server', () => {
  test('prints one line, logs JSON, and stops cleanly on a signal', () =>
    withCluster({}, async ({ master, providers: [provider] }) => {
      for (const [server, signal] of [
        [provider, 'SIGINT'],
        [master, 'SIGTERM'],
      ] as const) {
        expect(await server.kill(signal)).toEqual({ code: 0, signal: null });
        expect(server.child.stdout.toString()).toBe(`ready ${server.address}\n`);
        const entries = server.child.stderr
          .trimEnd()
          .split('\n')
          .map((line) => JSON.parse(line));
        expect(entries).toContainEqual(expect.objectContaining({ msg: 'stopping', signal }));
      }
    }));

  test.each([
    ['master', '--dir', 'state'],
    ['provider', '--memory', '16MiB'],
    ['up', '--memory', '16MiB'],
    ['up', '--memory', '16MiB', '--detach'],
  ])('refuses a taken port, and an address off loopback (%s, %#)', (...args) =>
    withCluster({ providers: 0 }, async (cluster) => {
      const taken = await cluster.cli([...args, '--listen', cluster.address]);
      expect(taken).toMatchObject({ code: 1, stdout: '' });
      expect(taken.stderr).toMatch(new RegExp(`^torte: .*${cluster.address}.*in use`, 'm'));
      const open = await cluster.cli([...args, '--listen', '0.0.0.0:0']);
      expect(open).toMatchObject({ code: 1, stderr: expect.stringContaining('--insecure') });
      await until(() => processesOf(cluster).length === 1);
    }),
  );

  test(
    'listens off loopback with --insecure',
    bare(async (cluster) => {
      const master = cluster.spawnCli([
        'master',
        '--dir',
        'state',
        '--listen',
        '0.0.0.0:0',
        '--insecure',
      ]);
      expect(await master.nextLine()).toMatch(/^ready \S+:[1-9]\d*$/);
    }),
  );
});

describe('up', () => {
  test(
    'is ready when every provider is, passes settings on, and suggests commands that work',
    bare(async (cluster) => {
      const { child, address } = await up(cluster, '--providers', '3', '--dram-shard', '64KiB');
      const store = await cluster.connect({ master: address });
      const names = (await store.status()).providers.map(({ name }) => name);
      expect(names.sort()).toEqual(['provider-1', 'provider-2', 'provider-3']);
      await store.put('k', Buffer.alloc(256 * 1024));
      expect((await store.stat('k', { blocks: true }))?.blocks).toHaveLength(4);
      await cluster.closeClients();

      const [, stop] = await until(() => /Ctrl-C, or: (.*)\n/.exec(child.stderr));
      const script = [...child.stderr.match(/^ {2}\S.*/gm)!, stop].join('\n');
      const tried = await cluster.cli([], { ...UNAIMED, prefix: ['sh', '-ec', script] });
      expect(tried).toMatchObject({ code: 0, stdout: expect.stringContaining('\nhello\n') });
      expect(await child.exited).toMatchObject({ code: 0 });
    }),
  );

  test.each(['SIGINT', 'SIGKILL'] as const)(
    'leaves no child behind after %s, and starts again',
    (signal) =>
      bare(async (cluster) => {
        const { child } = await up(cluster);
        expect(processesOf(cluster)).toHaveLength(4);
        await child.kill(signal);
        await until(() => processesOf(cluster).length === 0);
        expect((await up(cluster)).address).toMatch(/^127.0.0.1:\d+$/);
      })(),
  );

  test(
    'outlives a provider, but not its Master',
    bare(async (cluster) => {
      const { child, address } = await up(cluster);
      const kill = (word: string) =>
        process.kill(processesOf(cluster).find(({ args }) => args.includes(word))!.pid, 'SIGKILL');
      kill('--name=provider-1');
      await until(() => child.stderr.includes('a provider has ended'));
      expect((await cluster.cli(['status', '--master', address])).code).toBe(0);
      kill('\0master\0');
      expect(await child.exited).toMatchObject({ code: 1 });
      expect(child.stderr).toContain('torte: the Master was ended by SIGKILL');
      expect(processesOf(cluster)).toEqual([]);
    }),
  );

  test(
    'refuses a directory that is in use',
    bare(async (cluster) => {
      const { child, address } = await up(cluster, '--providers', '0');
      const second = await cluster.cli(['up', ...SMALL]);
      expect(second.code).toBe(1);
      expect(second.stderr).toContain(`in use by a running cluster at ${address}`);
      expect(child.running).toBe(true);
    }),
  );
});

describe('down', () => {
  test(
    'finds a detached cluster unaided, by --dir or by --master, and waits for its end',
    bare(async (cluster) => {
      const down = (...flags: string[]) => cluster.cli(['down', ...flags], UNAIMED);
      const [, address] = await Promise.all(['a', 'b', 'c'].map((dir) => detach(cluster, dir)));
      expect(await down()).toMatchObject({ code: 2, stderr: expect.stringContaining('several') });

      for (const [flags, dir, left] of [
        [['--dir', 'a'], 'a', 6],
        [['--master', address], 'b', 3],
        [[], 'c', 0],
      ] as const) {
        expect((await down(...flags)).stdout).toMatch(new RegExp(`^stopped .*/${dir}\n`));
        expect(processesOf(cluster)).toHaveLength(left);
      }
      expect(await down()).toMatchObject({ code: 0, stdout: 'no cluster is running\n' });
    }),
  );

  test('spares a process that has come to have a recorded pid', () =>
    withCluster({ providers: 0 }, async (cluster) => {
      const { child } = await up(cluster, '--providers', '0', '--dir', 'old');
      await child.kill('SIGKILL');
      const file = join(cluster.dir, 'old/up.json');
      const record = JSON.parse(fs.readFileSync(file, 'utf8'));
      record.processes[0].pid = cluster.master.child.pid;
      fs.writeFileSync(file, JSON.stringify(record));

      expect((await cluster.cli(['down', '--dir', 'old'])).stdout).toMatch(/^no cluster/);
      expect((await cluster.cli(['status'])).code).toBe(0);
    }));
});
