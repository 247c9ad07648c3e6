// File operations of the directory store. Names are relative to a root, and no link below it is followed.

import { lstat, mkdir, open, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { errnoOf } from '../runtime/errors';

/** The name leads to no file. */
export const ABSENT = ['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG', 'EINVAL'];

/** Undefined if the operation fails with one of these codes. */
export async function unless<T>(codes: string[], operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (codes.includes(errnoOf(error) ?? '')) return undefined;
    throw error;
  }
}

export const statOf = (path: string) => unless(ABSENT, lstat(path, { bigint: true }));

/** The directories between the root and the name, outermost first. */
function parentsOf(root: string, name: string): string[] {
  const components = name.split('/').slice(0, -1);
  return components.map((_, depth) => join(root, ...components.slice(0, depth + 1)));
}

export async function hasRealParents(root: string, name: string): Promise<boolean> {
  for (const dir of parentsOf(root, name)) if (!(await statOf(dir))?.isDirectory()) return false;
  return true;
}

/** False if something that is not a directory is in the way. */
export async function makeParents(root: string, name: string): Promise<boolean> {
  for (const dir of parentsOf(root, name)) {
    if (!(await statOf(dir))) await unless(['EEXIST'], mkdir(dir));
    if (!(await lstat(dir)).isDirectory()) return false;
  }
  return true;
}

export async function removeEmptyParents(root: string, name: string, keptDepth = 0): Promise<void> {
  try {
    for (const dir of parentsOf(root, name).slice(keptDepth).reverse()) await rmdir(dir);
  } catch {
    // It holds something else, and one that is left empty does no harm.
  }
}

/** Every level, since whoever made one of them may not have synced it yet. */
export async function syncParents(root: string, name: string): Promise<void> {
  for (const dir of [root, ...parentsOf(root, name)]) {
    if (dir !== root && !(await statOf(dir))?.isDirectory()) return;
    await unless(['ENOENT'], sync(dir));
  }
}

export async function makeRoot(root: string): Promise<void> {
  const first = await mkdir(root, { recursive: true });
  if (first === undefined) return;
  for (let dir = root; dir.length >= first.length; dir = dirname(dir)) await sync(dirname(dir));
}

export async function writeDurably(path: string, text: string): Promise<void> {
  const file = await open(path, 'wx');
  try {
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}

async function sync(dir: string): Promise<void> {
  const handle = await open(dir, 'r');
  // Some network file systems have no such call, and make each rename durable by itself.
  await unless(['EINVAL'], handle.sync()).finally(() => handle.close());
}
