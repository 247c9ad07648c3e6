// Compiles the C++ client core, with native/client/testing, into build/simulation. It is one
// translation unit and not optimized, which takes seconds, so a safeguard can be taken out of any file.

import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';

const ROOT = join(__dirname, '../../..');
const CORE_SOURCE = /^client\/(?!host\/).*(?<!_test)\.cc$/;
/** All that the core takes from the engine, but for headers. */
const ENGINE_SOURCES = ['engine/text.cc'];
const FLAGS = [
  ...['-std=c++20', '-O0', '-shared', '-fPIC', '-fvisibility=hidden', '-D_GLIBCXX_ASSERTIONS'],
  ...['-DNAPI_VERSION=8', '-DNAPI_CPP_EXCEPTIONS'],
  // So that the standard library uses the addon's `operator new`, and Node does not.
  ...['-static-libstdc++', '-Wl,--exclude-libs,ALL', '-Wl,-Bsymbolic'],
];

/** Gives the addon's path. It is compiled only if the sources have changed. */
export function buildAddon(): string {
  const native = join(ROOT, 'native');
  const names = fs.readdirSync(native, { recursive: true, encoding: 'utf8' }).sort();
  const sources = [...names.filter((name) => CORE_SOURCE.test(name)), ...ENGINE_SOURCES];
  const headers = names.filter((name) => /^(client\/(?!host\/)|engine\/|c_abi\/).*\.h$/.test(name));
  const hash = createHash('sha256').update(FLAGS.join());
  for (const name of [...sources, ...headers]) hash.update(fs.readFileSync(join(native, name)));
  const addon = join(ROOT, `build/simulation/${hash.digest('hex').slice(0, 16)}.node`);
  if (fs.existsSync(addon)) return addon;

  const folder = dirname(addon);
  fs.mkdirSync(folder, { recursive: true });
  const modules = ['node-api-headers/include', 'node-addon-api'];
  const includes = [native, ...modules.map((name) => join(ROOT, 'node_modules', name))];
  // Other processes may be compiling too, or have an earlier addon loaded.
  const unfinished = `${addon}.${process.pid}`;
  execFileSync(
    process.env.CXX ?? 'c++',
    [...FLAGS, ...includes.map((path) => `-I${path}`), '-o', unfinished, '-xc++', '-'],
    { input: sources.map((name) => `#include "${name}"\n`).join(''), stdio: 'pipe' },
  );
  fs.renameSync(unfinished, addon);
  for (const path of fs.readdirSync(folder).map((name) => join(folder, name)))
    if (path.endsWith('.node') && path !== addon) fs.rmSync(path, { force: true });
  return addon;
}
