// `npm start` in a fresh clone, on a machine without the RDMA header and then with it. The tests
// follow one clone, and so run in order.

import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { Child, expectBytes, payload, until, withCluster } from '../testing';
import { commitWorkingTree } from './testing/repository';

const BUILD_TIMEOUT_MS = 900_000;
const READY = /^ready (\S+)$/m;
/** Runs the rest of its arguments in a mount namespace where that header's directory is empty. */
const WITHOUT_VERBS = [
  ...['unshare', '--mount', 'sh', '-c'],
  ...['mount -t tmpfs none /usr/include/infiniband && exec "$@"', 'sh'],
];

const clone = fs.mkdtempSync(join(tmpdir(), 'torte-clone-'));
const inClone = (command: string, ...args: string[]) =>
  execFileSync(command, args, { cwd: clone, encoding: 'utf8' });
const whyNoRdma = () =>
  inClone(process.execPath, '-p', 'require("./dist/packages/engine").rdmaDevices().unavailable');

beforeAll(async () => {
  await commitWorkingTree(clone);
  inClone('git', 'reset', '--hard', '--quiet');
});
afterAll(() => fs.promises.rm(clone, { recursive: true }));

/** Gives the lines on stderr, once a cluster has served a put and a get or the command has failed. */
function npmStart(prefix: string[] = []): Promise<{ started: boolean; lines: string[] }> {
  return withCluster({ master: false }, async (cluster) => {
    // `npm test` puts this checkout's tools on PATH.
    const system = process.env.PATH!.split(delimiter).filter((dir) => !/node_modules/.test(dir));
    const npm = new Child('npm start', ['start', '--', '--listen=127.0.0.1:0', '--memory=64MiB'], {
      interpreter: 'npm',
      // In a group of its own, since npm passes no SIGKILL on.
      prefix: ['setsid', ...prefix],
      cwd: clone,
      env: {
        PATH: system.join(delimiter),
        XDG_STATE_HOME: cluster.dir,
        npm_config_update_notifier: 'false',
      },
    });
    const ready = () => READY.exec(npm.stdout.toString())?.[1];
    try {
      await until(() => ready() ?? npm.exit, BUILD_TIMEOUT_MS);
      const [master, lines] = [ready(), npm.stderr.trimEnd().split('\n')];
      if (master) {
        const store = await cluster.connect({ master });
        await store.put('key', payload(1, 1000));
        expectBytes((await store.get('key'))?.data, payload(1, 1000));
        await cluster.closeClients();
      }
      return { started: master !== undefined, lines };
    } finally {
      if (npm.running) process.kill(-npm.pid, 'SIGTERM');
      await npm.exited;
    }
  });
}

test(
  'installs only what it needs, says little, and says how to add RDMA',
  async () => {
    const { started, lines } = await npmStart(WITHOUT_VERBS);
    expect(lines.slice(0, 4)).toEqual([
      'torte: installing npm packages',
      'torte: building the typescript code',
      'torte: building the native code',
      expect.stringMatching(/without RDMA.*apt-get install libibverbs-dev/),
    ]);
    expect(lines.length).toBeLessThan(20);
    expect(started).toBe(true);
    expect(whyNoRdma()).toMatch(/built without/);

    const manifest = fs.readFileSync(join(clone, 'package.json'), 'utf8');
    const tools = Object.keys(
      (JSON.parse(manifest) as { devDependencies: object }).devDependencies,
    );
    const installed = tools.filter((name) => fs.existsSync(join(clone, 'node_modules', name)));
    expect(installed).toEqual(['typescript']);
    expect(inClone('git', 'status', '--porcelain')).toBe('');
  },
  BUILD_TIMEOUT_MS,
);

test(
  'builds RDMA in once its header is there, and after that builds nothing',
  async () => {
    const setUpLines = async () => {
      const { started, lines } = await npmStart();
      expect(started).toBe(true);
      return lines.filter((line) => /^torte: (installing|building|built)/.test(line));
    };
    expect(await setUpLines()).toEqual(['torte: building the native code']);
    expect(whyNoRdma()).not.toMatch(/built without/);
    expect(await setUpLines()).toEqual([]);
  },
  BUILD_TIMEOUT_MS,
);

test("shows the compiler's output when the build fails", async () => {
  fs.appendFileSync(join(clone, 'bench/raw_tcp.cc'), '#error made to fail\n');
  const { started, lines } = await npmStart();
  expect(started).toBe(false);
  expect(lines.join('\n')).toMatch(/raw_tcp\.cc.*made to fail[^]*the native build failed/);
});
