// The client commands, run as a user runs them, against real servers.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CLI, expectBytes, freeAddress, payload, sharedCluster, TRANSPORTS } from '../testing';
import { until, withCluster, type Cluster } from '../testing';

const MiB = 2 ** 20;
const SEGMENT_BYTES = 128 * MiB;

async function succeed(cluster: Cluster, args: string[], input?: string | Uint8Array) {
  const result = await cluster.cli(args, { input });
  expect({ code: result.code, stderr: result.stderr }).toEqual({ code: 0, stderr: '' });
  return result;
}

/** Runs `script` in bash, where `torte` is the command. */
function shell(cluster: Cluster, script: string) {
  const define = `torte() { "$0" "${CLI}" "$@"; }`;
  return cluster.cli([], { prefix: ['bash', '-o', 'pipefail', '-c', `${define}; ${script}`] });
}

describe('put and get', () => {
  const inCluster = sharedCluster({ providers: 3, memory: String(SEGMENT_BYTES) });
  const contents = {
    'the Node binary': () => fs.readFileSync(process.execPath),
    'an empty file': () => Buffer.alloc(0),
    'a file larger than any one segment': () => payload(1, SEGMENT_BYTES + MiB + 13),
  };

  describe.each(TRANSPORTS)('over %s', (transport) => {
    test.each(Object.entries(contents))('%s comes back identical, by file and by pipe', (_, make) =>
      inCluster(async (cluster) => {
        const content = make();
        const torte = (...args: string[]) => succeed(cluster, [...args, '--transport', transport]);
        fs.writeFileSync(join(cluster.dir, 'in'), content);

        await torte('put', 'k', 'in');
        await torte('get', 'k', 'out');
        expectBytes(fs.readFileSync(join(cluster.dir, 'out')), content);
        await torte('del', 'k');

        const flag = `--transport ${transport}`;
        const piped = `cat in | torte put k - ${flag} && torte get k ${flag} | cmp - in`;
        expect(await shell(cluster, piped)).toMatchObject({ code: 0, stderr: '' });
        await torte('del', 'k');
      }),
    );
  });

  test('get reads a range, and --json says what it read', () =>
    inCluster(async (cluster) => {
      const put = await succeed(cluster, ['put', 'digits', '-', '--json'], '0123456789');
      const { version } = JSON.parse(put.stdout);
      const range = ['--offset', '2', '--length', '3'];
      expect((await succeed(cluster, ['get', 'digits', ...range])).stdout).toBe('234');
      const got = await succeed(cluster, ['get', 'digits', 'part', '--json', ...range]);
      expect(JSON.parse(got.stdout)).toEqual({ version, size: 10, bytesRead: 3 });
    }));

  test('get writes through links, devices, FIFOs and redirections without replacing them', () =>
    inCluster(async (cluster) => {
      const at = (name: string) => join(cluster.dir, name);
      await succeed(cluster, ['put', 'word', '-'], 'cake');
      fs.writeFileSync(at('private'), 'an older and longer text', { mode: 0o640 });
      fs.symlinkSync('private', at('link'));
      fs.symlinkSync('unborn', at('dangling'));
      execFileSync('mkfifo', [at('fifo')]);
      const fromFifo = readFile(at('fifo'), 'utf8');
      for (const file of ['fifo', 'link', 'dangling'])
        await succeed(cluster, ['get', 'word', file]);
      await shell(cluster, 'echo -n a > log; torte get word /dev/stdout >> log');

      expect(await fromFifo).toBe('cake');
      const texts = ['private', 'unborn', 'log'].map((name) => fs.readFileSync(at(name), 'utf8'));
      expect(texts).toEqual(['cake', 'cake', 'acake']);
      expect(fs.statSync(at('private')).mode & 0o777).toBe(0o640);
      expect(fs.lstatSync(at('link')).isSymbolicLink()).toBe(true);
      // Checked first, as a get that renamed over a FIFO would do the same to /dev/null.
      expect(fs.statSync(at('fifo')).isFIFO()).toBe(true);
      await succeed(cluster, ['get', 'word', '/dev/null']);
    }));

  test('get ends quietly when its reader leaves, and fails when its output is full', () =>
    inCluster(async (cluster) => {
      await succeed(cluster, ['put', 'long', '-'], payload(2, 8 * MiB));
      const head = await shell(cluster, 'torte get long | head -c 1 | wc -c');
      expect(head).toMatchObject({ code: 0, stdout: '1\n', stderr: '' });
      const full = await shell(cluster, 'torte get long > /dev/full');
      expect(full).toMatchObject({ code: 1, stderr: expect.stringContaining('no space left') });
    }));

  test('an interrupted put stores nothing', () =>
    inCluster(async (cluster) => {
      const put = cluster.spawnCli(['put', 'unfinished', '-']);
      await new Promise((done) => put.process.stdin.write(payload(3, 8 * MiB), done));
      expect(await put.kill('SIGINT')).toMatchObject({ signal: 'SIGINT' });
      expect((await cluster.cli(['stat', 'unfinished'])).code).toBe(3);
    }));
});

describe('a get that does not finish', () => {
  test.each(['SIGINT', 'SIGTERM', 'a lost provider'] as const)(
    'leaves the old file and nothing else, after %s',
    (cause) =>
      withCluster({}, async (cluster) => {
        await succeed(cluster, ['put', 'k', '-'], payload(4, 8 * MiB));
        const dir = fs.mkdtempSync(join(cluster.dir, 'output-'));
        fs.writeFileSync(join(dir, 'file'), 'old');
        await cluster.providers[0].freeze();
        const get = cluster.spawnCli(['get', 'k', join(dir, 'file'), '--transport', 'tcp']);
        await until(() => fs.readdirSync(dir).length === 2);

        if (cause === 'a lost provider') {
          await cluster.providers[0].kill();
          expect(await get.exited).toMatchObject({ code: 1 });
        } else {
          expect(await get.kill(cause)).toMatchObject({ signal: cause });
        }
        expect(fs.readdirSync(dir)).toEqual(['file']);
        expect(fs.readFileSync(join(dir, 'file'), 'utf8')).toBe('old');
      }),
  );
});

describe('commands', () => {
  const inCluster = sharedCluster({ providers: 2, memory: '16MiB' });

  test('stat, ls and status describe what was put', () =>
    inCluster(async (cluster) => {
      const text = async (...args: string[]) => (await succeed(cluster, args)).stdout;
      const json = async (...args: string[]) => JSON.parse(await text(...args, '--json'));
      await succeed(cluster, ['put', 'model/a', '-', '--dram', '2'], 'abc');

      const stat = await json('stat', 'model/a', '--blocks');
      expect(stat).toMatchObject({ key: 'model/a', size: 3, dramReplicated: 2 });
      expect(stat.blocks).toHaveLength(2);
      expect(await text('stat', 'model/a', '--blocks')).toMatch(/2 of 2[^]*SEGMENT OFFSET/);
      expect(await json('ls', 'model/')).toEqual([
        {
          key: 'model/a',
          version: stat.version,
          size: 3,
          useCount: expect.any(Number),
          lastAccessMs: expect.any(Number),
        },
      ]);
      expect(await json('ls', 'other/')).toEqual([]);
      expect((await json('status')).providers).toHaveLength(2);
      expect(await text('status')).toMatch(/provider-1 .* of 16 MiB/);
    }));

  test('a key with control characters is printed as text', () =>
    inCluster(async (cluster) => {
      const key = 'odd/\x1b[2J\n\u009b\u202e';
      const outputs = [await cluster.cli(['put', key, '-'], { input: 'x' })];
      for (const args of [
        ['ls', 'odd/'],
        ['stat', key],
        ['stat', key, '--json'],
        ['del', key],
        ['get', key],
      ]) {
        outputs.push(await cluster.cli(args));
      }
      for (const { stdout, stderr } of outputs) {
        expect(stdout + stderr).toContain(String.raw`"odd/\u001b[2J\n\u009b\u202e"`);
      }
    }));

  test.each([
    [3, ['get', 'absent', 'never'], /NOT_FOUND.*"absent"/],
    [3, ['stat', 'absent'], /NOT_FOUND/],
    [3, ['del', 'absent'], /NOT_FOUND/],
    [2, [], /Usage: torte/],
    [2, ['stats'], /Did you mean .*stat/],
    [2, ['put', 'k'], /missing required argument/],
    [2, ['get', 'k', '--ofset', '1'], /Did you mean --offset/],
    [2, ['ls', '--transport', 'udp'], /--transport: "udp" is not one of/],
    [1, ['put', 'k', 'no-such-file'], /cannot read no-such-file: no such file/],
    [1, ['put', 'k', '.'], /it is a directory/],
    [1, ['put', 'k'.repeat(1025), '-'], /limit is 1024/],
    [1, ['put', 'k', '-', '--dram', '3'], /NOT_ENOUGH_PROVIDERS/],
    [1, ['put', 'k', '-', '--if-version', '7'], /CONFLICT/],
    [1, ['put', 'k', '/dev/zero'], /FULL/],
    [1, ['get', 'absent', '--min-version', '1'], /VERSION_NOT_READY/],
  ])('exit with %d and name the cause (%#)', (code, args, cause) =>
    inCluster(async (cluster) => {
      const result = await cluster.cli(args, { input: 'x' });
      expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(cause) });
      expect(fs.existsSync(join(cluster.dir, 'never'))).toBe(false);
    }),
  );

  test('name the address when there is no Master', () =>
    inCluster(async (cluster) => {
      const address = await freeAddress();
      const result = await cluster.cli(['status', '--master', address]);
      expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining(address) });
    }));

  test('have help with examples', () =>
    inCluster(async (cluster) => {
      expect((await succeed(cluster, ['get', '--help'])).stdout).toMatch(
        /Examples:\n {2}torte get/,
      );
    }));
});
