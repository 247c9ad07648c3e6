// The Python package as its users get it: installed by pip, on a machine without Node.

import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import {
  expectBytes,
  neutralVariables,
  payload,
  python as cachedPython,
  ROOT,
  sharedCluster,
  TRANSPORTS,
} from '../testing';
import { commitWorkingTree } from './testing/repository';

const INSTALL_TIMEOUT_MS = 900_000;
const NODE_COMMANDS = ['node', 'nodejs', 'npm', 'npx', 'corepack'];
const VALUE_BYTES = 3 * 2 ** 20 + 17;

const REVERSE_A_VALUE = `
import json, sys, torte
master, transport, source, target = sys.argv[1:]
with torte.connect(master, transports=[transport]) as store:
    store.put(target, store.get(source)[::-1])
    print(json.dumps({name: n for name, n in store.bytes_by_transport().items() if n}))`;

const DESCRIBE_THE_PACKAGE = `
import importlib.metadata, json, shutil, torte
print(json.dumps({
    "dir": torte.__path__[0],
    "version": importlib.metadata.version("torte"),
    "requires": importlib.metadata.requires("torte"),
    "node": shutil.which("node"),
}))`;

const dir = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'torte-install-')));
const commands = join(dir, 'commands');
const withSharedCluster = sharedCluster();

async function run(command: string, args: string[], cwd = dir): Promise<string> {
  const inherited = Object.entries(neutralVariables()).filter(([name]) => !name.startsWith('GIT_'));
  const env = { ...Object.fromEntries(inherited), PATH: commands };
  const options = { cwd, env, timeout: INSTALL_TIMEOUT_MS, maxBuffer: 2 ** 26 };
  return (await promisify(execFile)(command, args, options)).stdout;
}

/** Node shares its directory with the compiler, so PATH becomes a directory of links. */
function linkAllCommandsButNode(): void {
  fs.mkdirSync(commands);
  const seen = new Set(NODE_COMMANDS);
  for (const from of process.env.PATH!.split(delimiter).filter((each) => fs.existsSync(each))) {
    for (const name of fs.readdirSync(from)) {
      if (!seen.has(name)) fs.symlinkSync(join(from, name), join(commands, name));
      seen.add(name);
    }
  }
}

type Pip = (...args: string[]) => Promise<string>;

const INSTALLS: Record<string, (pip: Pip) => Promise<void>> = {
  'a wheel that auditwheel has tagged': async (pip) => {
    const [built, audited] = [join(dir, 'built'), join(dir, 'audited')];
    await pip('wheel', '--no-deps', '--wheel-dir', built, join(ROOT, 'packages/python'));
    const [wheel] = fs.readdirSync(built);
    expect(wheel).toMatch(/^torte-.*-py3-none-linux_\w+\.whl$/);
    const tools = dirname(cachedPython('auditwheel').command);
    fs.symlinkSync(join(tools, 'patchelf'), join(commands, 'patchelf.new'));
    fs.renameSync(join(commands, 'patchelf.new'), join(commands, 'patchelf'));
    await run(join(tools, 'auditwheel'), ['repair', '--wheel-dir', audited, join(built, wheel)]);
    const [tagged] = fs.readdirSync(audited);
    expect(tagged).toMatch(/^torte-.*-py3-none-manylinux_2_\d+_\w+\.whl$/);
    await pip('install', join(audited, tagged));
  },
  'a git URL': async (pip) => {
    const repository = join(dir, 'repository');
    await commitWorkingTree(repository);
    await pip('install', `git+file://${repository}#subdirectory=packages/python`);
  },
};

beforeAll(linkAllCommandsButNode);
afterAll(() => fs.rmSync(dir, { recursive: true, force: true }));

describe.each(Object.keys(INSTALLS))('installed from %s', (source) => {
  const environment = fs.mkdtempSync(join(dir, 'environment-'));
  const python = (...args: string[]) => run(join(environment, 'bin/python'), ['-I', ...args]);

  beforeAll(async () => {
    await run('python3', ['-m', 'venv', environment]);
    await INSTALLS[source]((...args) => run(join(environment, 'bin/pip'), ['--quiet', ...args]));
  }, INSTALL_TIMEOUT_MS);

  test("is typed, has the project's version, and shares no C++ with the process", async () => {
    const found = JSON.parse(await python('-c', DESCRIBE_THE_PACKAGE)) as { dir: string };
    const manifest = fs.readFileSync(join(ROOT, 'package.json'), 'utf8');
    const { version } = JSON.parse(manifest) as { version: string };
    expect(found).toMatchObject({ version, requires: null, node: null });
    expect(found.dir).toContain(environment);
    expect(fs.readdirSync(found.dir)).toContain('py.typed');

    // auditwheel would put any library that the wheel needs here.
    expect(fs.existsSync(`${found.dir}.libs`)).toBe(false);
    const headers = ['torte.h', 'torte_client.h'].map((name) =>
      fs.readFileSync(join(found.dir, name), 'utf8').replace(/\/\/.*/g, ''),
    );
    const declared = headers.join().match(/torte_\w+(?=\()/g)!;
    for (const [name, symbols] of Object.entries({
      'libtorte.so': declared,
      '_native.abi3.so': ['PyInit__native'],
    })) {
      const library = join(found.dir, name);
      const exported = await run('nm', ['--dynamic', '--defined-only', library]);
      expect(exported.match(/\S+$/gm)!.sort()).toEqual(symbols.sort());
      expect(await run('readelf', ['--dynamic', library])).not.toMatch(
        /libstdc\+\+|libgcc|libpython/,
      );
    }
  });

  test.each(TRANSPORTS)('reads what TypeScript wrote, and the reverse, over %s', (transport) =>
    withSharedCluster(async (cluster) => {
      const store = await cluster.connect({ transports: [transport] });
      const [from, to] = ['from', 'to'].map(
        (end) => `${basename(environment)}/${transport}/${end}`,
      );
      const value = payload(TRANSPORTS.indexOf(transport), VALUE_BYTES);
      await store.put(from, value);

      const moved = await python('-c', REVERSE_A_VALUE, cluster.address, transport, from, to);

      expectBytes((await store.get(to))?.data, value.reverse());
      expect(JSON.parse(moved)).toEqual({ [transport]: 2 * VALUE_BYTES });
      expect(store.bytesByTransport()[transport]).toBe(2 * VALUE_BYTES);
    }),
  );
});
