// A backing store in a directory, which every Master and provider must see at the same path. A
// directory without the marker, such as a bare mount point, is unavailable and never taken for empty.

import { randomBytes } from 'node:crypto';
import { mkdir, readdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { errnoOf, messageOf, TorteError } from '../runtime/errors';
import { quoteKey } from '../runtime/quoting';
import type { BackingObject } from '../protocol/messages';
import type { BackingStore, Removal, Upload } from './backing-store';
import { CHANGES, DirectoryChange, newToken, REVOKED, takeAway, TOKEN } from './directory-change';
import { ABSENT, makeRoot, statOf, syncParents, unless, writeDurably } from './directory-files';
import { chunksOf, find, readRecords, RECORDS } from './directory-records';
import { FORMAT_VERSION, keyIn, refuseNewer } from './metadata';
import { hashedName, ownName, RESERVED } from './names';
import { parallelMap } from './parallel-map';
import { Parts } from './parts';
import { changedObject, checkRange, missingObject } from './read-errors';

const MARKER = `${RESERVED}/store/identity`;
const PAGE_OBJECTS = 1000;

export class DirectoryStore implements BackingStore {
  private readonly title: string;
  /** What `identity` last gave. Another store that is mounted in its place is not used. */
  private id?: string;

  constructor(private readonly root: string) {
    this.title = `the backing directory ${quoteKey(root)}`;
  }

  identity(create: boolean): Promise<string> {
    return this.translating(async () => {
      if (create && !(await statOf(join(this.root, MARKER)))) await this.mark();
      const id = (this.id = await this.markedId());
      if (await statOf(join(this.root, MARKER.toUpperCase()))) {
        throw new TorteError(
          'UNSUPPORTED',
          `${this.title} ignores case, so keys would collide: use another file system`,
        );
      }
      return id;
    });
  }

  head(key: Buffer, signal?: AbortSignal): Promise<BackingObject | undefined> {
    return this.translating(async () => {
      const found = await find(this.root, key, signal);
      await (found ? found.file.close() : this.readMarker());
      return found?.object;
    }, signal);
  }

  async *read(key: Buffer, tag: string, start: number, length: number, signal?: AbortSignal) {
    const { file, object } = await this.translating(async () => {
      const found = await find(this.root, key, signal);
      if (found) return found;
      await this.readMarker();
      throw missingObject(key);
    }, signal);
    try {
      if (object.tag !== tag) throw changedObject(key);
      checkRange(key, object.size, start, length);
      let leftBytes = length;
      for await (const chunk of chunksOf(file, start, length, signal)) {
        leftBytes -= chunk.length;
        // Other tools may write in place, so the last bytes wait for a second look.
        if (leftBytes === 0 && object.version === 0 && (await this.head(key))?.tag !== tag)
          throw changedObject(key);
        yield chunk;
      }
      if (leftBytes > 0) throw changedObject(key);
    } catch (error) {
      throw this.translate(error, signal);
    } finally {
      await file.close();
    }
  }

  /** Goes by the records, so that other tools' files cost nothing. */
  async *list(signal?: AbortSignal) {
    try {
      await this.readMarker();
      const records = join(this.root, RECORDS);
      for (const group of (await unless(['ENOENT'], readdir(records))) ?? []) {
        const hashes = (await unless(ABSENT, readdir(join(records, group)))) ?? [];
        while (hashes.length > 0) {
          const objects = await parallelMap(hashes.splice(0, PAGE_OBJECTS), async (hash) => {
            const keys = (await readRecords(join(records, group, hash))).map(({ fields }) =>
              keyIn(fields),
            );
            const key = keys.find(({ length }) => length > 0);
            const object = key && (await this.head(key, signal));
            return object?.version ? [object] : [];
          });
          if (objects.some(({ length }) => length > 0)) yield objects.flat();
        }
      }
    } catch (error) {
      throw this.translate(error, signal);
    }
  }

  async beginUpload(object: BackingObject, signal?: AbortSignal): Promise<Upload> {
    const change = await this.begin(object.key, signal);
    const parts = new Parts<number>(object.size);
    return {
      token: change.token,
      partBytes: parts.partBytes,
      writePart: (index, bytes, signal) =>
        parts.write(index, bytes, async () => {
          await this.step(change, () => change.write(bytes, index * parts.partBytes), signal);
          return crc32(bytes);
        }),
      complete: (signal) =>
        this.step(change, () => change.publish(object, parts.all(), signal), signal),
    };
  }

  async beginRemoval(key: Buffer, signal?: AbortSignal): Promise<Removal> {
    const change = await this.begin(key, signal);
    return {
      token: change.token,
      irrevocable: false,
      perform: (signal) => this.step(change, () => change.remove(), signal),
    };
  }

  revoke(key: Buffer, token: string, signal?: AbortSignal): Promise<void> {
    return this.translating(async () => {
      await this.readMarker();
      // Any other token is from another kind of store, and began nothing here.
      if (TOKEN.test(token)) await takeAway(this.root, token);
      // Its worker may have died between a rename and the sync, and the next will trust what it sees.
      for (const name of [ownName(key), hashedName(key)])
        if (name !== undefined) await syncParents(this.root, name);
    }, signal);
  }

  sweep(olderThanMs: number, signal?: AbortSignal): Promise<void> {
    return this.translating(async () => {
      for (const name of (await unless(['ENOENT'], readdir(join(this.root, CHANGES)))) ?? []) {
        signal?.throwIfAborted();
        const [token, begunMs] = TOKEN.exec(name.replace(REVOKED, '')) ?? [];
        if (token && Date.now() - Number(begunMs) >= olderThanMs) await takeAway(this.root, token);
      }
    }, signal);
  }

  close(): void {
    // Each operation closes what it opens.
  }

  /** A directory is renamed into place because, unlike a file, it cannot replace a rival's. */
  private async mark(): Promise<void> {
    await makeRoot(this.root);
    const token = newToken();
    const dir = join(this.root, CHANGES, token);
    await mkdir(dir, { recursive: true });
    await writeDurably(
      join(dir, 'identity'),
      `${FORMAT_VERSION} ${randomBytes(16).toString('hex')}\n`,
    );
    await unless(['ENOTEMPTY', 'EEXIST'], rename(dir, join(this.root, MARKER, '..')));
    await syncParents(this.root, MARKER);
    await takeAway(this.root, token);
  }

  private async readMarker(): Promise<void> {
    const id = await this.markedId();
    if (id === (this.id ?? id)) return;
    throw new TorteError(
      'UNAVAILABLE',
      `${this.title} is now another store: mount the first again`,
    );
  }

  private async markedId(): Promise<string> {
    const text = await unless(ABSENT, readFile(join(this.root, MARKER), 'utf8'));
    if (text === undefined) {
      throw new TorteError(
        'UNAVAILABLE',
        `${this.title} is not one that a Master has marked: mount the Master's there, or use S3`,
      );
    }
    refuseNewer(parseInt(text), this.title);
    const id = /^1 ([0-9a-f]{32})\s*$/.exec(text)?.[1];
    if (id) return id;
    throw new TorteError('CORRUPT', `${MARKER} in ${this.title} is damaged: restore it`);
  }

  private begin(key: Buffer, signal?: AbortSignal): Promise<DirectoryChange> {
    return this.translating(async () => {
      await this.readMarker();
      const change = new DirectoryChange(this.root, key);
      await change.begin();
      return change;
    }, signal);
  }

  private step(change: DirectoryChange, step: () => Promise<void>, signal?: AbortSignal) {
    return this.translating(() => change.unlessRevoked(step), signal);
  }

  private async translating<T>(operation: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    try {
      signal?.throwIfAborted();
      return await operation();
    } catch (error) {
      throw this.translate(error, signal);
    }
  }

  private translate(error: unknown, signal?: AbortSignal): TorteError {
    if (error instanceof TorteError) return error;
    if (signal?.aborted) return new TorteError('CANCELED', `a call to ${this.title} was canceled`);
    const errno = errnoOf(error) ?? '';
    // The rest of a system error's message is a path, which may hold a key.
    const cause = messageOf(error).split(',')[0];
    if (['EACCES', 'EPERM', 'EROFS', 'EEXIST', 'ENOTDIR'].includes(errno)) {
      const remedy = 'make it a directory that this user can read and write';
      return new TorteError('DENIED', `${this.title} refused (${cause}): ${remedy}`, {
        cause: error,
      });
    }
    const remedy = ['ENOSPC', 'EDQUOT'].includes(errno)
      ? 'free some space'
      : 'check its file system';
    return new TorteError('UNAVAILABLE', `${this.title} failed (${cause}): ${remedy}`, {
      cause: error,
    });
  }
}
