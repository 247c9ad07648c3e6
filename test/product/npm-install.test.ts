// The npm package as its users get it: installed outside the checkout, by a user who is not root,
// with the commands of docs/getting-started.md.

import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import ts from 'typescript';
import { freeAddress, ROOT } from '../testing';
import { Newcomer } from './testing/newcomer';
import { commitWorkingTree } from './testing/repository';
import { snippetUnder } from './testing/snippets';

const INSTALL_TIMEOUT_MS = 900_000;
const PAGE = 'docs/getting-started.md';

const WITH_REQUIRE = `
const { connect, key, TorteError } = require('torte');
connect({ segment: '16MiB' }).then(async (store) => {
  await store.put(key('a', 'b'), Buffer.from('three copies'), { dramReplicas: 3 });
  const error = await store.put('a/b', Buffer.alloc(1), { ifVersion: 0 }).catch((e) => e);
  console.log(String((await store.get('a/b')).data), error instanceof TorteError && error.code);
  await store.close();
});`;

const TYPED_USE = `
export async function use(): Promise<string | undefined> {
  const store: torte.Store = await torte.connect({ transports: ['tcp'] });
  // @ts-expect-error: there is no such mode.
  await store.put(torte.key('a'), store.alloc(1), { flush: 'soon' });
  const found = await store.get('a');
  // @ts-expect-error: a Buffer, which would be \`any\` without Node's types.
  found?.data.noSuchMethod();
  return found?.data.toString('hex');
}`;

let user: Newcomer;
let unpacked: string;

const filesIn = (dir: string) =>
  (fs.readdirSync(dir, { recursive: true }) as string[]).filter((name) =>
    fs.statSync(join(dir, name)).isFile(),
  );

beforeAll(async () => {
  user = new Newcomer();
  execFileSync('npm', ['pack', '--pack-destination', user.home], { cwd: ROOT, stdio: 'pipe' });
  await commitWorkingTree(join(user.home, 'repository'));
  user.give(user.home);
  await user.run('tar xf torte-*.tgz');
  unpacked = join(user.home, 'package');
}, INSTALL_TIMEOUT_MS);
afterAll(() => user.remove());

describe('the tarball', () => {
  test('holds no tests, build products or tools of the project', () => {
    const junk = /[._]test\.|(^|\/)(tests?|testing|fuzz|build|side-by-side)\/|(^|\/)\.|\.sources$/;
    expect(filesIn(unpacked).filter((name) => junk.test(name))).toEqual([]);
  });

  test('holds, or depends on, all that its code and its types import', () => {
    const manifest = fs.readFileSync(join(unpacked, 'package.json'), 'utf8');
    const { dependencies } = JSON.parse(manifest) as { dependencies: object };
    const imports = filesIn(unpacked)
      .filter((name) => /\.(js|ts)$/.test(name))
      .flatMap((file) => {
        const text = fs.readFileSync(join(unpacked, file), 'utf8');
        const { importedFiles } = ts.preProcessFile(text, true, true);
        return importedFiles.map(({ fileName }) => ({ file, name: fileName }));
      });
    const unmet = imports.filter(({ file, name }) => {
      if (!name.startsWith('.')) {
        return !isBuiltin(name) && !(/^(@[^/]+\/)?[^/]+/.exec(name)![0] in dependencies);
      }
      const target = join(unpacked, dirname(file), name).replace(/\.js$/, '');
      return !['.js', '/index.js'].some((end) => fs.existsSync(target + end));
    });
    expect(imports.map(({ name }) => name)).toContain('@grpc/grpc-js');
    expect(unmet).toEqual([]);
  });

  test.each([
    ['cmake', 'CMake'],
    ['g++', 'a C++20 compiler'],
  ])('says what to install on a machine without %s', async (absent, described) => {
    const others = ['sh', 'cmake', 'g++', 'make'].filter((name) => name !== absent);
    const script = `
      commands=$(mktemp -dp .)
      for name in ${others.join(' ')}; do ln -s "$(command -v $name)" "$commands"; done
      PATH="${user.bin}:$PWD/$commands" npm run install --prefix package`;
    await expect(user.run(script)).rejects.toThrow(
      `cannot compile the engine without ${described}. On Debian or Ubuntu: ` +
        `sudo apt-get install ${absent}\n`,
    );
  });
});

test('a global install from a git URL, which npm cannot build, says what to do instead', () =>
  expect(
    user.run('npm install --global --prefix global "git+file://$HOME/repository"'),
  ).rejects.toThrow('run "npm pack URL", and install that tarball'));

describe.each(['From a tarball', 'From a git URL'])('%s', (heading) => {
  let project: string;
  let master: string;
  let http: string;
  const run = (script: string) => user.run(script, project, { TORTE_MASTER: master });
  const write = (name: string, text: string) => fs.writeFileSync(join(project, name), text);

  beforeAll(async () => {
    project = fs.mkdtempSync(join(user.home, 'a project-'));
    write('package.json', '{}');
    // Notes each directory in which the compiler runs.
    const launcher = `${project.replace(' ', '-')}.launcher`;
    const script = `#!/bin/sh\npwd >> "${project}/compiled-in"\nexec "$@"\n`;
    fs.writeFileSync(launcher, script, { mode: 0o755 });
    user.give(user.home);
    await user.run(snippetUnder(PAGE, heading).code, project, {
      CLONE: user.home,
      REPOSITORY: `file://${user.home}/repository`,
      CMAKE_CXX_COMPILER_LAUNCHER: launcher,
    });
    [master, http] = [await freeAddress(), await freeAddress()];
    await run(`npx torte up --detach --memory 32MiB --listen ${master} --http ${http}`);
  }, INSTALL_TIMEOUT_MS);
  afterAll(() => master && run('npx torte down'));

  test('the engine is compiled once, by a user who is not root', () => {
    const dirs = fs.readFileSync(join(project, 'compiled-in'), 'utf8').match(/^.*\/build$/gm);
    const installed = join(project, 'node_modules/torte');
    expect(new Set(dirs)).toEqual(new Set([join(installed, 'build')]));
    expect(fs.statSync(join(installed, 'build/Release/torte.node')).uid).not.toBe(0);
  });

  test('the command puts and gets', async () => {
    await run('echo hello | npx torte put greeting -');
    expect(await run('npx torte get greeting')).toBe('hello\n');
  });

  test('import works', async () => {
    write('hello.mjs', snippetUnder(PAGE, 'From TypeScript').code);
    expect(await run('node hello.mjs')).toBe('flour, eggs, sugar\n');
  });

  test('require works, in a process that lends memory', async () => {
    write('hello.cjs', WITH_REQUIRE);
    expect(await run('node hello.cjs')).toBe('three copies CONFLICT\n');
  });

  test.each([
    ['node16', 'node16', ['imports.mts', 'requires.cts']],
    ['bundler', 'preserve', ['imports.mts']],
  ])('its types pass a strict check under %s resolution', (moduleResolution, module, files) => {
    write('imports.mts', `import * as torte from 'torte';${TYPED_USE}`);
    write('requires.cts', `import torte = require('torte');${TYPED_USE}`);
    const settings = { module, moduleResolution, target: 'es2022', strict: true, types: [] };
    const { options } = ts.convertCompilerOptionsFromJson(settings, project);
    const host = { ...ts.createCompilerHost(options), getCurrentDirectory: () => project };
    const roots = files.map((name) => join(project, name));
    const problems = ts.getPreEmitDiagnostics(ts.createProgram(roots, options, host));
    expect(ts.formatDiagnostics(problems, host)).toBe('');
  });

  test('the dashboard is served, with all that its page refers to', async () => {
    const page = await (await fetch(`http://${http}/`)).text();
    const assets = [...page.matchAll(/<(?:script|link)\b[^>]*\b(?:src|href)="(?!data:)([^"]+)"/g)];
    expect(assets.length).toBeGreaterThan(0);
    for (const [, path] of assets) {
      const { status } = await fetch(new URL(path, `http://${http}/`));
      expect({ path, status }).toEqual({ path, status: 200 });
    }
  });
});
