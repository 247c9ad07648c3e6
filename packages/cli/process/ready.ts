// How a server says that it is ready: a line on stdout, and a message to the process that started
// it.
import type { Failure } from './failure';

/** What a server tells the process that started it. */
export type ChildMessage = { ready: string; httpUrl?: string } | { failed: Failure };

/** The one line that a server prints on stdout. Nothing may print it before it can serve. */
export function announceReady(address: string, httpUrl?: string): void {
  process.stdout.write(`ready ${address}\n`);
  process.send?.({ ready: address, httpUrl } satisfies ChildMessage, () => {});
}
