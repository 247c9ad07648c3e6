// The releases that today's code must stay compatible with, each built from git history.

import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from '../../testing';

/** A release adds its commit here. */
export const RELEASES = ['bddb9de'];

export const BUILD_TIMEOUT_MS = 900_000;

/** `root` is the release's built checkout, inside tests and later hooks. */
export function builtRelease(commit: string): { root: string } {
  const release = { root: '' };
  beforeAll(async () => {
    const args = [join(ROOT, 'scripts/release.js'), commit];
    release.root = (await promisify(execFile)(process.execPath, args)).stdout.trim();
  }, BUILD_TIMEOUT_MS);
  return release;
}
