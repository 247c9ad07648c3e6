// A directory in memory that fails as a real one does. A crash gives a copy of what would be found
// afterwards and leaves the original running, so one run can be crashed at every step.

import type { Disk, DiskFile } from '../disk';

interface Inode {
  /** Never changed in place, so copies share it. */
  bytes: Buffer;
  syncedBytes: Buffer;
  reservedBytes: number;
}

type Names = Map<string, Inode>;
/** Takes effect whole or not at all. */
type NameChange = [name: string, inode: Inode | undefined][];

export interface MemoryDiskParts {
  /** From 0 up to 1. */
  random: () => number;
  /** The time that an asynchronous call takes. */
  pause: () => Promise<void>;
}

const EMPTY = Buffer.alloc(0);
/** Far smaller than a real one, so that small files get holes. */
const SECTOR_BYTES = 64;

export class MemoryDisk implements Disk {
  capacityBytes = Infinity;
  failsSyncs = false;
  /** Called after each change, and in the middle of each write. */
  onStep = (): void => undefined;
  private names: Names = new Map();
  private syncedNames: Names = new Map();
  private unsyncedChanges: NameChange[] = [];

  constructor(
    private readonly parts: MemoryDiskParts,
    readonly bootId = 'boot',
  ) {}

  get usedBytes(): number {
    return [...this.names.values()].reduce((sum, inode) => sum + heldBytes(inode), 0);
  }

  pathOf(name: string): string {
    return `/memory/${name}`;
  }

  list(): string[] {
    return [...this.names.keys()].sort();
  }

  contents(name: string): Buffer {
    return Buffer.from(this.inode(name).bytes);
  }

  /** As if it had always held these bytes. */
  replace(name: string, bytes: Buffer): void {
    const inode = { bytes, syncedBytes: bytes, reservedBytes: 0 };
    for (const names of [this.names, this.syncedNames]) names.set(name, inode);
  }

  open(name: string): DiskFile {
    if (!this.names.has(name)) {
      this.change([[name, { bytes: EMPTY, syncedBytes: EMPTY, reservedBytes: 0 }]]);
    }
    const inode = this.inode(name);
    return {
      get size() {
        return inode.bytes.length;
      },
      read: (offset, length) => Buffer.from(inode.bytes.subarray(offset, offset + length)),
      appendNow: (bytes) => this.write(inode, bytes),
      append: async (bytes) => {
        await this.parts.pause();
        this.write(inode, bytes);
      },
      reserve: (sizeBytes) => {
        if (!this.fits(inode, sizeBytes)) return false;
        inode.reservedBytes = Math.max(inode.reservedBytes, sizeBytes);
        return true;
      },
      truncate: (sizeBytes) => {
        [inode.bytes, inode.reservedBytes] = [inode.bytes.subarray(0, sizeBytes), 0];
        this.onStep();
      },
      sync: async () => {
        const { bytes } = inode;
        await this.syncPause();
        inode.syncedBytes = bytes;
        this.onStep();
      },
      close: () => undefined,
    };
  }

  rename(from: string, to: string): void {
    this.change([
      [from, undefined],
      [to, this.inode(from)],
    ]);
  }

  async remove(name: string): Promise<void> {
    await this.parts.pause();
    if (this.names.has(name)) this.change([[name, undefined]]);
  }

  async sync(): Promise<void> {
    const changes = [...this.unsyncedChanges];
    await this.syncPause();
    for (const change of changes) apply(this.syncedNames, change);
    this.unsyncedChanges = this.unsyncedChanges.filter((change) => !changes.includes(change));
    this.onStep();
  }

  /** All that was written is there, and what was not synced is still at risk. */
  afterKill(): MemoryDisk {
    const copy = new MemoryDisk(this.parts, this.bootId);
    const twins = new Map<Inode, Inode>();
    const twin = (inode: Inode): Inode => {
      if (!twins.has(inode)) twins.set(inode, { ...inode });
      return twins.get(inode) ?? inode;
    };
    const copied = (names: Names): Names => new Map([...names].map(([n, i]) => [n, twin(i)]));
    copy.names = copied(this.names);
    copy.syncedNames = copied(this.syncedNames);
    copy.unsyncedChanges = this.unsyncedChanges.map((change) =>
      change.map(([name, inode]) => [name, inode && twin(inode)]),
    );
    copy.capacityBytes = this.capacityBytes;
    return copy;
  }

  /** Any of the names and sectors that were not synced may be lost, in no order. */
  afterPowerCut(): MemoryDisk {
    const copy = new MemoryDisk(this.parts, `boot-${this.below(2 ** 31)}`);
    const names = new Map(this.syncedNames);
    for (const change of this.unsyncedChanges) if (this.below(2)) apply(names, change);
    for (const [name, inode] of names) {
      copy.replace(name, this.survivingBytes(inode));
      copy.inode(name).reservedBytes = inode.reservedBytes;
    }
    copy.capacityBytes = this.capacityBytes;
    return copy;
  }

  private survivingBytes({ bytes, syncedBytes }: Inode): Buffer {
    if (!bytes.subarray(0, syncedBytes.length).equals(syncedBytes)) {
      return this.below(2) ? bytes : syncedBytes;
    }
    const length = syncedBytes.length + this.below(bytes.length - syncedBytes.length + 1);
    const kept = Buffer.from(bytes.subarray(0, length));
    for (let at = syncedBytes.length; at < length; at += SECTOR_BYTES) {
      if (this.below(4) === 0) kept.fill(0, at, Math.min(length, at + SECTOR_BYTES));
    }
    return kept;
  }

  private write(inode: Inode, bytes: Buffer): void {
    if (!this.fits(inode, inode.bytes.length + bytes.length)) throw systemError('ENOSPC');
    const whole = Buffer.concat([inode.bytes, bytes]);
    inode.bytes = whole.subarray(0, inode.bytes.length + this.below(bytes.length));
    this.onStep();
    inode.bytes = whole;
    this.onStep();
  }

  private fits(inode: Inode, sizeBytes: number): boolean {
    const moreBytes = sizeBytes - heldBytes(inode);
    return moreBytes <= 0 || this.usedBytes + moreBytes <= this.capacityBytes;
  }

  private async syncPause(): Promise<void> {
    await this.parts.pause();
    if (this.failsSyncs) throw systemError('EIO');
  }

  private change(change: NameChange): void {
    apply(this.names, change);
    this.unsyncedChanges.push(change);
    this.onStep();
  }

  private inode(name: string): Inode {
    const inode = this.names.get(name);
    if (!inode) throw systemError('ENOENT');
    return inode;
  }

  private below(limit: number): number {
    return Math.floor(this.parts.random() * limit);
  }
}

function apply(names: Names, change: NameChange): void {
  for (const [name, inode] of change) {
    if (inode) names.set(name, inode);
    else names.delete(name);
  }
}

function heldBytes({ bytes, reservedBytes }: Inode): number {
  return Math.max(bytes.length, reservedBytes);
}

function systemError(code: string): Error {
  return Object.assign(new Error(code), { code });
}
