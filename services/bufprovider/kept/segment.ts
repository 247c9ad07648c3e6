// A kept segment: DRAM that outlives its provider. After a restart it is attached again only if
// every check passes. Otherwise it starts empty in a new file under a new uid, which no earlier
// writer can reach.

import { randomBytes } from 'node:crypto';
import { statfsSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { attachDramSegment, createDramSegment, type SegmentMedium } from '../../../packages/engine';
import { errnoOf, messageOf, TorteError } from '../../../packages/runtime/errors';
import { quoteKey } from '../../../packages/runtime/quoting';
import type { Log } from '../../../packages/runtime/log';
import { Tier } from '../../../packages/protocol/messages';
import { formatSize } from '../../../packages/runtime/sizes';
import { bootId, KeptFile } from './file';
import { HEADER_BYTES, type KeptHeader } from './header';
import { checkSegmentSize, type LentSegment, type Place } from '../segments/lent-segment';

const TMPFS_MAGIC = 0x01021994;
/** Whoever lists or purges segments holds each one's lock for a moment. */
const LOCK_ATTEMPTS = 20;
const LOCK_RETRY_MS = 25;

export async function keptSegment(path: string, sizeBytes: number, log: Log): Promise<LentSegment> {
  checkSegmentSize(sizeBytes);
  try {
    if (statfsSync(dirname(path)).type !== TMPFS_MAGIC) {
      const message = `${quoteKey(dirname(path))} is not shared memory: give a tmpfs as --shm-dir`;
      throw new TorteError('INVALID', message);
    }
    return await attachOrCreate(path, sizeBytes, log);
  } catch (error) {
    if (error instanceof TorteError || !errnoOf(error)) throw error;
    throw new TorteError(
      errnoOf(error) === 'ENOSPC' ? 'FULL' : 'INVALID',
      `cannot keep memory in ${quoteKey(dirname(path))} (${messageOf(error)}): ` +
        'give another --shm-dir',
    );
  }
}

async function attachOrCreate(path: string, sizeBytes: number, log: Log): Promise<LentSegment> {
  for (let attempt = 0; attempt < LOCK_ATTEMPTS; attempt++) {
    const found = KeptFile.open(path);
    const file = found ?? KeptFile.create(path);
    let segment: LentSegment | undefined;
    try {
      if (!file?.tryLock()) await delay(LOCK_RETRY_MS);
      else segment = found ? attach(file, sizeBytes, log) : await create(file, sizeBytes, log);
    } finally {
      if (!segment) file?.close();
    }
    if (segment) return segment;
  }
  throw new TorteError(
    'CONFLICT',
    `${quoteKey(path)} is in use by another provider: stop it, or give this one another --name`,
  );
}

/** Removes a file that cannot be trusted. */
function attach(file: KeptFile, sizeBytes: number, log: Log): LentSegment | undefined {
  const { path } = file;
  const verdict = file.judge(sizeBytes);
  if (verdict.distrust !== undefined) {
    log.warn({ path }, `the kept memory is not used, since ${verdict.distrust}: starting empty`);
    file.unlink();
    return undefined;
  }
  const header = { ...verdict.header, clean: false };
  const medium = attachDramSegment(sizeBytes, file.fd);
  file.writeHeader(header);
  log.info({ path, segment: header.segmentId }, 'found kept memory');
  return new KeptSegment(file, header, medium, log);
}

async function create(file: KeptFile, sizeBytes: number, log: Log): Promise<LentSegment> {
  try {
    checkRoom(dirname(file.path), sizeBytes);
    const names = { uid: randomBytes(16), clusterId: Buffer.alloc(16), segmentId: 0 };
    const header = { ...names, sizeBytes, bootId: bootId(), clean: false };
    file.writeHeader(header);
    const medium = await createDramSegment(sizeBytes, file.fd);
    log.info({ path: file.path, sizeBytes }, 'created memory to keep');
    return new KeptSegment(file, header, medium, log);
  } catch (error) {
    file.unlink();
    throw error;
  }
}

function checkRoom(dir: string, sizeBytes: number): void {
  const { blocks, bavail, bsize } = statfsSync(dir);
  // A tmpfs without a limit reports no blocks.
  if (blocks === 0 || bavail * bsize >= sizeBytes + HEADER_BYTES) return;
  throw new TorteError(
    'FULL',
    `cannot keep ${formatSize(sizeBytes)} and a header in ${quoteKey(dir)}, which has ` +
      `${formatSize(bavail * bsize)} free: enlarge it (in Docker, with --shm-size), ` +
      'run "torte shm clear", or lend less --memory',
  );
}

class KeptSegment implements LentSegment {
  readonly tier = Tier.TIER_DRAM;
  readonly outlivesProcess = true;
  readonly uid: Buffer;
  private open = true;

  constructor(
    private readonly file: KeptFile,
    private header: Omit<KeptHeader, 'writtenAtMs'>,
    readonly medium: SegmentMedium,
    private readonly log: Log,
  ) {
    this.uid = header.uid;
  }

  get place(): Place | undefined {
    const { clusterId, segmentId: id } = this.header;
    return id === 0 ? undefined : { clusterId, id };
  }

  servedAt({ clusterId, id }: Place): void {
    this.header = { ...this.header, clusterId, segmentId: id };
    this.file.writeHeader(this.header);
  }

  startOver(): Promise<LentSegment> {
    this.release(false);
    return keptSegment(this.file.path, this.header.sizeBytes, this.log);
  }

  close(): Promise<void> {
    return Promise.resolve(this.release(this.place !== undefined));
  }

  private release(keep: boolean): void {
    if (!this.open) return;
    this.open = false;
    if (keep) {
      this.file.writeHeader({ ...this.header, clean: true });
      this.log.info({ path: this.file.path }, 'left the memory for the next start');
    } else {
      this.file.unlink();
    }
    this.medium.close();
    this.file.close();
  }
}
