// The file system interface that the journal and the snapshots use.

/** The Master's directory, as the journal and the snapshots use it. Failures are system errors. */
export interface Disk {
  /** Differs after the machine has restarted, and so may have lost what was not synced. */
  readonly bootId: string;
  /** For messages. */
  pathOf(name: string): string;
  list(): string[];
  /** Creates the file if it is missing. */
  open(name: string): DiskFile;
  rename(from: string, to: string): void;
  remove(name: string): Promise<void>;
  /** Puts the directory's names on stable storage. */
  sync(): Promise<void>;
}

export interface DiskFile {
  readonly size: number;
  read(offset: number, length: number): Buffer;
  /** Appends all the bytes, or throws and appends none. */
  appendNow(bytes: Buffer): void;
  append(bytes: Buffer): Promise<void>;
  /** Sets aside room for the file to grow to this size. False if the disk has too little. */
  reserve(sizeBytes: number): boolean;
  /** Also gives back the room that was set aside. */
  truncate(sizeBytes: number): void;
  sync(): Promise<void>;
  close(): void;
}
