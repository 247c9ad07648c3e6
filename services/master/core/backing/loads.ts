// Brings an object with no cached copy back from the backing store, once however many ask. It goes
// into the pool if its configuration wants copies and there is room. Otherwise each reader is given
// windows of it in staging memory (staged-reads.ts). Nothing is served that has not been verified.

import { crc32 } from 'node:zlib';
import { MAX_OBJECT_BYTES } from '../../../../packages/protocol/limits';
import { NO_BYTES, type BackingObject } from '../../../../packages/protocol/messages';
import { TorteError, TransientError } from '../../../../packages/runtime/errors';
import { quoteKey } from '../../../../packages/runtime/quoting';
import type { RoomQueue } from '../eviction/room-queue';
import { CACHE_TIERS, type Block } from '../index/blocks';
import { keyName } from '../index/metadata';
import { replicasOf, shardRange, type StoredObject } from '../index/stored-object';
import type { Objects, Recheck } from '../objects/objects';
import type { Pins } from '../space/pins';
import type { Placement } from '../space/placement';
import { withOneCopy } from '../space/replicate-config';
import type { Space } from '../space/space';
import { stripe } from '../space/striping';
import { hasLoadRoute, worseSegments } from '../state/backing-routes';
import { hasBackingCopy, isBacked } from '../state/backing-state';
import type { Member, Provider } from '../state/membership';
import { isBetterLoaded, isServed, storedObject } from '../state/readable';
import { getSegment, type State } from '../state/state';
import type { Fetcher, Piece } from './fetcher';
import type { Probed, Probes } from './probes';
import { restoredObject } from './restore';
import type { Unloadable } from './unloadable';

/** A backing object that readers are given in windows. */
export interface Source {
  readonly found: BackingObject;
  /** What readers are told: for an object that Torte did not write, a number given for this tag. */
  readonly version: number;
  /** The version that the index had for the key, or 0. The source is of use only while that holds. */
  readonly indexed: number;
  /** Known from the index, or once the whole object has been measured against its digest. */
  checksums?: Buffer;
  measuring?: { done(error?: TorteError): void; progress(): void }[];
  /** Providers that have failed to read it. */
  readonly failed: Set<Provider>;
  usedMs: number;
}

export interface LoadListener {
  /** None if the object is only wanted in the pool. */
  readonly reader?: Member;
  /** With nothing, the index has changed: look again. With null, the backing store has no such key. */
  done(outcome: Source | TorteError | null | undefined): void;
  progress(): void;
}

/** So that the windows of one read share a source, and a later read sees a changed one. */
const SOURCE_IDLE_MS = 1000;
/** Keeps the version of a foreign object steady for a reader who comes back for its next window. */
const MAX_SOURCES = 4096;
const MAX_BACKGROUND_LOADS = 64;

export class Loads {
  private readonly running = new Map<string, LoadListener[]>();
  private readonly sources = new Map<string, Source>();

  constructor(
    private readonly state: State,
    private readonly placement: Placement,
    private readonly space: Space,
    private readonly pins: Pins,
    private readonly objects: Objects,
    private readonly room: RoomQueue,
    private readonly probes: Probes,
    private readonly unloadable: Unloadable,
    private readonly fetcher: Fetcher,
    private readonly recheck: Recheck,
  ) {}

  /** Whether a key with no cached copy is worth asking the backing store about. */
  mayLoad(object: StoredObject | undefined): boolean {
    return object && !object.foreign ? hasBackingCopy(object) : this.state.settings.readThrough;
  }

  /** A source that windows were read from a moment ago, if the key has not changed since. */
  recentSource(key: Buffer, object: StoredObject | undefined): Source | undefined {
    const source = this.sources.get(keyName(key));
    if (!source || this.running.has(keyName(key))) return undefined;
    const recent = source.measuring ?? this.state.nowMs - source.usedMs < SOURCE_IDLE_MS;
    return recent && source.indexed === (object?.version ?? 0) ? source : undefined;
  }

  forgetSource(key: Buffer): void {
    this.sources.delete(keyName(key));
  }

  /** Whether a fetch that has failed is worth giving to another provider. */
  mayRetry(source: Source, reader: Member | undefined, error: TorteError): boolean {
    return error.code !== 'CONFLICT' && hasLoadRoute(this.state, reader, source.failed);
  }

  /** Gives what the readers of a source that has failed are told. One that changed is looked up again. */
  giveUp({ found, version }: Source, error: TorteError): TorteError {
    this.forgetSource(found.key);
    this.unloadable.note(found.key, version, error, found.tag);
    const hasChanged = error.code === 'CONFLICT' || error.code === 'NOT_FOUND';
    return hasChanged ? new TransientError('UNAVAILABLE', error.message) : error;
  }

  /** The listener is called in a later event. */
  load(key: Buffer, listener: LoadListener): void {
    if (this.running.get(keyName(key))?.push(listener)) return;
    const indexed = storedObject(this.state, key)?.version ?? 0;
    this.probes.ask(key, (found) => this.probed(key, indexed, found));
    this.running.set(keyName(key), [listener]);
  }

  /** Does nothing while many are under way, and tells nobody if it fails. */
  loadInBackground(key: Buffer): void {
    if (this.running.has(keyName(key)) || this.running.size >= MAX_BACKGROUND_LOADS) return;
    const unheard = (): void => undefined;
    try {
      this.load(key, { done: unheard, progress: unheard });
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
    }
  }

  private finish(key: Buffer, outcome: Parameters<LoadListener['done']>[0]): void {
    const listeners = this.running.get(keyName(key)) ?? [];
    this.running.delete(keyName(key));
    for (const listener of listeners) {
      const stored = outcome === undefined ? undefined : storedObject(this.state, key);
      const { reader } = listener;
      const served = stored && isServed(this.state, stored, reader);
      listener.done(served && !isBetterLoaded(this.state, stored, reader) ? undefined : outcome);
    }
  }

  private probed(key: Buffer, indexed: number, found: Probed): void {
    const stored = storedObject(this.state, key);
    if (changed(stored, indexed)) return this.finish(key, undefined);
    const fail = (error: TorteError): void => {
      this.unloadable.note(key, indexed, error);
      this.finish(key, error);
    };
    if (found instanceof TorteError) return fail(found);
    const own = stored?.foreign ? undefined : stored;
    // Its first upload never landed and no copy can return, so it is missing to every operation.
    if (!found && own?.flushedVersion === 0 && own.blocks.length === 0 && own.size > 0)
      this.objects.discard(key, own);
    if (!found)
      return own && isBacked(own) ? fail(altered(key, 'is gone from')) : this.finish(key, null);
    if (
      own &&
      (found.version === 0 ||
        found.version > own.version ||
        (isBacked(own) && found.version < own.version))
    ) {
      return fail(altered(key, 'has been replaced in'));
    }
    if (found.size > MAX_OBJECT_BYTES) {
      return this.finish(
        key,
        new TorteError('INVALID', `${quoteKey(key)} is larger than an object may be`),
      );
    }
    this.state.passVersion(found.version);
    const source = this.sourceFor(found, own, indexed);
    if (own && found.version < own.version) return this.finish(key, source);
    if (own && found.size !== own.size) return fail(altered(key, 'has another size in'));

    const { settings } = this.state;
    const shards = {
      dramShardBytes: settings.dramShardBytes,
      ssdShardBytes: settings.ssdShardBytes,
    };
    const object = { ...(own ?? restoredObject(found, source.version, shards)), ...shards };
    // The pool may have it already, out of a reader's reach.
    if (stored && isServed(this.state, stored)) return this.finish(key, source);
    this.place(source, object);
  }

  /** Windows through a provider that works are better than a copy on one that does not. */
  private place(source: Source, object: StoredObject): void {
    const { state, placement } = this;
    const { key } = source.found;
    const { size } = object;
    const tier = CACHE_TIERS.find(
      (each) => replicasOf(object.config, each) > 0 && placement.providerCount(each) > 0,
    );
    if (!tier || state.journalRoom !== 'plenty') return this.finish(key, source);
    const config = withOneCopy({ ...object.config, dramReplicas: 0, nvmeofReplicas: 0 }, tier);
    const segments = placement.segmentsOf(tier);
    const avoid = worseSegments(state, segments, this.readerOf(key), source.failed);
    const usable = segments.filter(({ id }) => !avoid.includes(id));
    if (avoid.length > 0 && usable.reduce((sum, { record }) => sum + record.sizeBytes, 0) < size)
      return this.finish(key, source);
    const range = { offset: 0, length: size, config, avoid, writerHost: '' };
    this.room.add({
      config,
      bytes: size,
      objectBytes: size,
      avoid,
      attempt: (excluded) => {
        const blocks = stripe(state, placement, { ...range, excluded }, []);
        if (!Array.isArray(blocks)) return blocks;
        if (blocks.some(({ segmentId }) => avoid.includes(segmentId))) {
          placement.giveBack(blocks);
          return tier;
        }
        this.fetch(source, object, blocks);
        return undefined;
      },
      refuse: () => this.finish(key, source),
    });
  }

  private fetch(source: Source, object: StoredObject, blocks: Block[]): void {
    const { found, failed } = source;
    const { key } = found;
    if (object.size === 0) return this.adopt(source, { ...object, blocks, checksums: NO_BYTES });
    const progress = (): void => this.running.get(keyName(key))?.forEach((each) => each.progress());
    this.fetcher.fetch(found, this.piecesOf(object, blocks), failed, progress, (checksums) => {
      if (!(checksums instanceof TorteError)) this.adopt(source, { ...object, blocks, checksums });
      else if (this.mayRetry(source, this.readerOf(key), checksums)) this.place(source, object);
      else this.finish(key, this.giveUp(source, checksums));
    });
  }

  /** Whose paths a load goes by. Any other reader that cannot reach the copy is given windows. */
  private readerOf(key: Buffer): Member | undefined {
    return this.running.get(keyName(key))?.at(0)?.reader;
  }

  private sourceFor(found: BackingObject, own: StoredObject | undefined, indexed: number): Source {
    const name = keyName(found.key);
    const known = this.sources.get(name);
    const same = known?.found.tag === found.tag ? known : undefined;
    const indexedChecksums =
      own?.version === found.version && own.checksums.length > 0 ? own.checksums : undefined;
    const source = {
      found,
      version: found.version || (same?.version ?? this.state.nextVersion()),
      indexed,
      checksums: indexedChecksums ? Buffer.from(indexedChecksums) : same?.checksums,
      failed: new Set<Provider>(),
      usedMs: this.state.nowMs,
    };
    this.sources.delete(name);
    if (this.sources.size >= MAX_SOURCES)
      this.sources.delete(this.sources.keys().next().value ?? '');
    this.sources.set(name, source);
    return source;
  }

  private piecesOf(object: StoredObject, blocks: readonly Block[]): Piece[] {
    return blocks.map((block) => {
      const { offset: start, length } = shardRange(object, block);
      return { start, length, block, provider: getSegment(this.state, block.segmentId).provider };
    });
  }

  private adopt(source: Source, loaded: StoredObject): void {
    const { key } = source.found;
    const stored = storedObject(this.state, key);
    const error = verify(source, loaded.checksums);
    this.forgetSource(key);
    const needless = changed(stored, source.indexed) || (stored && isServed(this.state, stored));
    if (error || needless) {
      this.space.free(loaded.blocks);
      return this.finish(key, error && !needless ? this.giveUp(source, error) : undefined);
    }
    if (!stored || stored.foreign) {
      this.objects.replace(key, stored, loaded);
    } else {
      // One that was dirty stays so: only an attempt can tell that no DELETE is still on its way.
      const { dramShardBytes, ssdShardBytes, blocks, checksums } = loaded;
      const copy = { dramShardBytes, ssdShardBytes, blocks, checksums };
      this.objects.update(key, { ...stored, ...copy });
      this.pins.retire(stored.version, stored.blocks);
    }
    this.recheck(this.state.metadata.index.find(key));
    this.finish(key, undefined);
  }
}

function changed(stored: StoredObject | undefined, indexed: number): boolean {
  return stored ? stored.version !== indexed || stored.tombstone : indexed !== 0;
}

/** What the backing store keeps in place of an object's checksums. */
export function digestOf(checksums: Buffer): number {
  return crc32(checksums);
}

/** `checksums` are of the whole object, as it was just read. */
export function verify(
  { found, checksums: known }: Source,
  checksums: Buffer,
): TorteError | undefined {
  const intact = known
    ? known.equals(checksums)
    : found.version === 0 || digestOf(checksums) === found.digest;
  return intact ? undefined : altered(found.key, 'does not match its checksums in');
}

export function altered(key: Buffer, how: string): TorteError {
  return new TorteError(
    'CORRUPT',
    `${quoteKey(key)} ${how} the backing store: restore it there, or put or delete the key`,
  );
}
