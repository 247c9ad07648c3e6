// The interfaces of the flush queue, to which the Master offers jobs and from which workers take
// them. A job is only a hint that a key is dirty: the Master repeats its offers and does all the
// backing off, so a queue may drop a job, and never blocks the Master.
//
// Urgent and lazy jobs wait in separate lanes, so that no number of lazy ones stands before an urgent
// one. A key waits once in a lane, and an urgent job replaces a lazy one.

export interface FlushJob {
  key: Buffer;
  urgent: boolean;
}

/** The Master's end. */
export interface FlushQueue {
  offer(job: FlushJob): void;
  close(): void;
}

/** A worker's end. */
export interface JobSource {
  /**
   * Takes up to `most` keys out of a lane, oldest first. It waits a while for a first, and may give
   * none. It settles promptly once `signal` aborts. One call at a time for each lane.
   */
  take(urgent: boolean, most: number, signal: AbortSignal): Promise<Buffer[]>;
  close(): void;
}

/** In each lane. Well above the offers that a Master lets stand, so what is dropped is stale. */
export const MAX_QUEUED_JOBS = 8192;
