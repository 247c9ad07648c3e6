// Default settings of the transfer engine and the segment server.

import { availableParallelism } from 'node:os';

/** Zero-copy send is three times as fast under cubic or reno as under BBR. */
export const DEFAULT_CONGESTION = 'cubic';
export const DEFAULT_STALL_MS = 2000;

/** Beyond four threads, memory bandwidth or the NIC is usually the limit. */
export function defaultThreads(): number {
  return Math.min(availableParallelism(), 4);
}
