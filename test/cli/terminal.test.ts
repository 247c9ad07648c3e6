// What a person at a terminal sees. script(1) provides the terminal.
import { execFileSync } from 'node:child_process';
import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { CLI, expectBytes, payload, sharedCluster, until, type Cluster } from '../testing';

const inCluster = sharedCluster();

function atTerminal(cluster: Cluster, args: string) {
  const script = `exec script -qec "exec '$0' '${CLI}' ${args}" /dev/null`;
  return cluster.spawnCli([], { prefix: ['sh', '-c', script] });
}

test('a long put and a long get show their progress, and erase it', () =>
  inCluster(async (cluster) => {
    const fifo = join(cluster.dir, 'fifo');
    execFileSync('mkfifo', [fifo]);
    const content = payload(1, 8 * 2 ** 20);

    const put = atTerminal(cluster, 'put k fifo');
    const input = await open(fifo, 'w');
    await input.writeFile(content);
    await until(() => /\r8 MiB {2}[\d.]+ \w+\/s/.test(put.stdout.toString()));
    await input.close();
    expect(await put.exited).toMatchObject({ code: 0 });
    expect(put.stdout.toString()).toContain('\r\x1b[Kstored "k": 8 MiB');

    const get = atTerminal(cluster, 'get k fifo');
    await until(() => /\r\[[#-]+\] +\d+% .* of 8 MiB/.test(get.stdout.toString()));
    expectBytes(await buffer(createReadStream(fifo)), content);
    expect(await get.exited).toMatchObject({ code: 0 });
    expect(get.stdout.toString().endsWith('\r\x1b[K')).toBe(true);
  }));

test('a server logs readable text, and stops on Ctrl-C', () =>
  inCluster(async (cluster) => {
    const master = atTerminal(cluster, 'master --dir state --listen 127.0.0.1:0');
    await until(() => master.stdout.includes('ready 127.0.0.1:'));
    master.process.stdin.write('\x03');
    expect(await master.exited).toMatchObject({ code: 0 });
    expect(master.stdout.toString()).toMatch(
      /\d\d:\d\d:\d\d info {2}master: stopping signal=SIGINT/,
    );
  }));
