// Compiles the C++ client core, with native/client/testing, into build/simulation. It is one
// translation unit and not optimized, since compiling would otherwise take longer than the seeds do.

import { execFile, execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';

const ROOT = join(__dirname, '../../..');
const [NATIVE, OUTPUT] = [join(ROOT, 'native'), join(ROOT, 'build/simulation')];
const SOURCE = /^(client\/(?!host\/).*(?<!_test)|engine\/text)\.cc$/;
const HEADER = /^(client\/(?!host\/)|engine\/|c_abi\/).*\.h$/;
const INCLUDES = ['native', 'node_modules/node-api-headers/include', 'node_modules/node-addon-api'];
const COMPILER = process.env.CXX ?? 'c++';
const COMPILE = [
  ...['-std=c++20', '-O0', '-fPIC', '-fvisibility=hidden', '-D_GLIBCXX_ASSERTIONS'],
  ...['-DNAPI_VERSION=8', '-DNAPI_CPP_EXCEPTIONS'],
  // So that the linker resolves every call, and a variant can replace any function.
  '-ffunction-sections',
  ...INCLUDES.map((folder) => `-I${join(ROOT, folder)}`),
];
/** The standard library then uses the addon's `operator new`, and Node does not. */
const LINK = ['-shared', '-static-libstdc++', '-Wl,--exclude-libs,ALL', '-Wl,-Bsymbolic'];

/** Gives the addon's path. It is compiled only if the sources have changed. */
export function buildAddon(): string {
  const names = fs.readdirSync(NATIVE, { recursive: true, encoding: 'utf8' }).sort();
  const sources = names.filter((name) => SOURCE.test(name));
  const hash = createHash('sha256').update([COMPILER, ...COMPILE, ...LINK].join());
  for (const name of [...sources, ...names.filter((each) => HEADER.test(each))])
    hash.update(fs.readFileSync(join(NATIVE, name)));
  const digest = hash.digest('hex').slice(0, 16);
  const addon = join(OUTPUT, `${digest}.node`);
  if (fs.existsSync(addon)) return addon;

  fs.mkdirSync(OUTPUT, { recursive: true });
  for (const name of fs.readdirSync(OUTPUT))
    if (!name.startsWith(digest)) fs.rmSync(join(OUTPUT, name), { force: true });
  const make = (output: string, args: string[], input?: string): void => {
    // Other processes may be making the same file.
    const own = `${output}.${process.pid}`;
    execFileSync(COMPILER, [...args, '-o', own], { input, stdio: 'pipe' });
    fs.renameSync(own, output);
  };
  const unit = sources.map((name) => `#include "${name}"\n`).join('');
  make(objectOf(addon), [...COMPILE, '-c', '-xc++', '-'], unit);
  make(addon, [...LINK, objectOf(addon)]);
  return addon;
}

/** Gives an addon in `folder`, with `source` in place of the one file that defines the same functions. */
export async function buildVariant(source: string, folder: string): Promise<string> {
  const [file, variant] = [join(folder, 'variant.cc'), join(folder, 'variant.node')];
  fs.writeFileSync(file, source);
  // Of two definitions, the linker takes the first.
  const inputs = ['-Wl,--allow-multiple-definition', file, objectOf(buildAddon())];
  await promisify(execFile)(COMPILER, [...COMPILE, ...LINK, ...inputs, '-o', variant]);
  return variant;
}

function objectOf(addon: string): string {
  return addon.replace(/\.node$/, '.o');
}
