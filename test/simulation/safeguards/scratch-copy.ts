// The sources, transpiled into a temporary directory, where a safeguard can be taken out of them.

import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { transformSync } from '@swc/core';
import { buildAddon, buildVariant } from '../drivers/build-addon';
import { isNative, takeOut, type Safeguard } from './safeguard';
import type { Finding } from './search';

export const ROOT = join(__dirname, '../../..');

const SOURCES = ['packages', 'services', 'test/simulation'];
const SEARCH = 'test/simulation/safeguards/search.js';
const NODE_FLAGS = ['--min-semi-space-size=64', '--max-semi-space-size=64', '--single-threaded-gc'];
const CRASHES = ['SIGSEGV', 'SIGBUS', 'SIGABRT'];
const LONGEST_SEARCH_MS = 20 * 60_000;

export const sourceOf = (file: string): string => fs.readFileSync(join(ROOT, file), 'utf8');

export function transpile(source: string): string {
  return transformSync(source, {
    jsc: { target: 'es2022', parser: { syntax: 'typescript' } },
    module: { type: 'commonjs' },
  }).code;
}

/** By file. */
export function transpileAll(): Map<string, string> {
  const files = SOURCES.flatMap((folder) =>
    fs
      .readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
      .filter((name) => /(?<!\.test|\.d)\.ts$/.test(name))
      .map((name) => join(folder, name)),
  );
  return new Map(files.map((file) => [file, transpile(sourceOf(file))]));
}

/** Runs one search at a time. */
export class ScratchCopy {
  constructor(
    private readonly directory: string,
    private readonly transpiled: ReadonlyMap<string, string>,
    private readonly signal: AbortSignal,
  ) {
    for (const [file, code] of transpiled) this.write(file, code);
    fs.symlinkSync(join(ROOT, 'node_modules'), join(directory, 'node_modules'));
  }

  /** The first of the seeds that fails, in the code as it is. */
  firstFailure(seeds: number[]): Promise<Finding | undefined> {
    return this.search('any', seeds);
  }

  /** The first of the seeds in which a check notices that the safeguard is gone. */
  async firstToNotice(safeguard: Safeguard, seeds: number[]): Promise<Finding | undefined> {
    const { file } = safeguard;
    const changed = takeOut(safeguard, sourceOf(file));
    if (isNative(safeguard))
      return this.search('checks', seeds, await buildVariant(changed, this.directory));
    this.write(file, transpile(changed));
    try {
      return await this.search('checks', seeds);
    } finally {
      this.write(file, this.transpiled.get(file) ?? '');
    }
  }

  private async search(
    counted: 'any' | 'checks',
    seeds: number[],
    addon = buildAddon(),
  ): Promise<Finding | undefined> {
    const args = [...NODE_FLAGS, join(this.directory, SEARCH), counted, addon, seeds.join()];
    const options = { timeout: LONGEST_SEARCH_MS, signal: this.signal };
    try {
      const { stdout } = await promisify(execFile)(process.execPath, args, options);
      const last = stdout.trimEnd().split('\n').at(-1);
      return last?.startsWith('{') ? (JSON.parse(last) as Finding) : undefined;
    } catch (error) {
      // A crash of the C++ core takes the process with it, and counts no more than any other.
      const { signal, stdout } = error as { signal?: string; stdout: string };
      if (counted === 'any' || !CRASHES.includes(signal ?? '') || !stdout) throw error;
      return this.search(counted, seeds.slice(stdout.trimEnd().split('\n').length), addon);
    }
  }

  private write(file: string, code: string): void {
    const path = join(this.directory, file.replace(/\.ts$/, '.js'));
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, code);
  }
}
