// One upload or removal in a directory store. Whatever it does to an object or a record is a rename
// out of or into its private directory, so once that is taken away even a frozen worker can do nothing.

import { randomBytes } from 'node:crypto';
import { mkdir, open, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errnoOf, TorteError } from '../runtime/errors';
import { quoteKey } from '../runtime/quoting';
import type { BackingObject } from '../protocol/messages';
import {
  makeParents,
  removeEmptyParents,
  statOf,
  syncParents,
  unless,
  writeDurably,
} from './directory-files';
import {
  contentId,
  find,
  MAX_RACES,
  modifiedUs,
  nameInUse,
  readRecords,
  recordsOf,
} from './directory-records';
import { toMetadata } from './metadata';
import { hashedName, ownName, RESERVED } from './names';

export const CHANGES = `${RESERVED}/changes`;
/** When it was begun, in milliseconds since 1970, and a random part. */
export const TOKEN = /^(\d+)-[0-9a-f]{24}$/;
export const REVOKED = '.revoked';

/** The name cannot be a file here, as `a` cannot beside `a/b`. */
const BLOCKED = ['EISDIR', 'ENOTDIR', 'ENOTEMPTY', 'ENAMETOOLONG', 'EINVAL', 'EILSEQ', 'EXDEV'];
/** `.torte/KIND/XX` is shared by many keys, and stays. */
const RESERVED_DEPTH = 3;

export const newToken = (): string => `${Date.now()}-${randomBytes(12).toString('hex')}`;

export async function takeAway(root: string, token: string): Promise<void> {
  const dir = join(root, CHANGES, token);
  await unless(['ENOENT'], rename(dir, dir + REVOKED));
  // A rename that has looked the directory up already can succeed until the directory is gone.
  await rm(dir + REVOKED, { recursive: true, force: true, maxRetries: 10 });
}

export class DirectoryChange {
  readonly token = newToken();
  private readonly dir: string;
  private readonly data: string;

  constructor(
    private readonly root: string,
    private readonly key: Buffer,
  ) {
    this.dir = join(root, CHANGES, this.token);
    this.data = join(this.dir, 'data');
  }

  async begin(): Promise<void> {
    await unless(['EEXIST'], mkdir(join(this.root, CHANGES)));
    await mkdir(this.dir);
    await writeFile(this.data, '');
  }

  /** Gives the reason for a failure that revocation caused. */
  async unlessRevoked<T>(step: () => Promise<T>): Promise<T> {
    try {
      return await step();
    } catch (error) {
      if (errnoOf(error) !== 'ENOENT' || (await statOf(this.dir))) throw error;
      throw new TorteError('UNAVAILABLE', `the change to ${quoteKey(this.key)} was revoked`);
    }
  }

  async write(bytes: Buffer, offset: number): Promise<void> {
    const file = await open(this.data, 'r+');
    try {
      for (let done = 0; done < bytes.length;)
        done += (await file.write(bytes, done, bytes.length - done, offset + done)).bytesWritten;
    } finally {
      await file.close();
    }
  }

  async publish(object: BackingObject, partCrcs: number[], signal?: AbortSignal): Promise<void> {
    const record = join(this.dir, 'record');
    const fields = {
      size: `${object.size}`,
      modified: await this.seal(),
      content: contentId(partCrcs),
    };
    await writeDurably(record, `${JSON.stringify({ ...toMetadata(object), ...fields })}\n`);
    await this.moveOut(record, `${recordsOf(this.key)}/${this.token}`);
    signal?.throwIfAborted();

    const [own, hashed] = [ownName(this.key), hashedName(this.key)];
    const isAtOwnName =
      own !== undefined &&
      !(await statOf(join(this.root, hashed))) &&
      (await unless(BLOCKED, this.tryMoveOut(this.data, own)));
    if (!isAtOwnName) await this.moveOut(this.data, hashed);
    await this.finish();
  }

  async remove(): Promise<void> {
    const name = await nameInUse(this.root, this.key);
    if (name !== undefined) {
      // Onto a file, which fails if the name has become a directory of other keys.
      await rename(join(this.root, name), this.data);
      await syncParents(this.root, name);
      await removeEmptyParents(this.root, name, name === ownName(this.key) ? 0 : RESERVED_DEPTH);
    }
    await rm(this.data);
    await this.finish();
  }

  /** Syncs the bytes, and returns a time of modification that the file they replace does not have. */
  private async seal(): Promise<string> {
    const name = await nameInUse(this.root, this.key);
    const replaced = name === undefined ? undefined : await statOf(join(this.root, name));
    const file = await open(this.data, 'r+');
    try {
      let stats = await file.stat({ bigint: true });
      for (const stepMs of [2, 2002]) {
        if (!replaced || modifiedUs(replaced) !== modifiedUs(stats)) break;
        await file.utimes(stats.atime, new Date(Number(stats.mtimeMs) + stepMs));
        stats = await file.stat({ bigint: true });
      }
      await file.sync();
      return modifiedUs(stats);
    } finally {
      await file.close();
    }
  }

  private async moveOut(from: string, name: string): Promise<void> {
    if (await this.tryMoveOut(from, name)) return;
    throw new TorteError(
      'DENIED',
      `something that Torte did not write is in the way of ${quoteKey(join(this.root, name))}: move it`,
    );
  }

  private async tryMoveOut(from: string, name: string): Promise<boolean> {
    const to = join(this.root, name);
    for (let race = 0; ; race++) {
      try {
        if (!(await makeParents(this.root, name))) return false;
        if ((await statOf(to))?.isFile() === false) return false;
        await rename(from, to);
        break;
      } catch (error) {
        // The removal of another key may have taken a parent away while it was empty.
        if (errnoOf(error) !== 'ENOENT' || race === MAX_RACES || !(await statOf(from))) throw error;
      }
    }
    await syncParents(this.root, name);
    return true;
  }

  /** Drops the records that neither describe the file nor belong to an upload that may yet land. */
  private async finish(): Promise<void> {
    const records = recordsOf(this.key);
    const ended: string[] = [];
    for (const { token } of await readRecords(join(this.root, records)))
      if (!(await statOf(join(this.root, CHANGES, token, 'data')))) ended.push(token);
    const found = await find(this.root, this.key);
    await found?.file.close();
    for (const token of ended.filter((token) => token !== found?.object.tag))
      await unless(['ENOENT'], rename(join(this.root, records, token), join(this.dir, 'record')));
    if (!found) await removeEmptyParents(this.root, `${records}/${this.token}`, RESERVED_DEPTH);
    await takeAway(this.root, this.token);
  }
}
