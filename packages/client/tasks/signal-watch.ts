// Cancels tasks when their AbortSignal fires. One listener serves all the tasks that share a
// signal, since Node warns past ten. It goes with the last of them, since Node does not collect a
// signal from `AbortSignal.any` that has a listener.

import type { Cancel } from '../../runtime/clock';

const watchers = new WeakMap<AbortSignal, { aborts: Set<() => void>; listener: () => void }>();

export function watchSignal(signal: AbortSignal, abort: () => void): Cancel {
  let watcher = watchers.get(signal);
  if (!watcher) {
    const aborts = new Set<() => void>();
    watcher = { aborts, listener: () => aborts.forEach((each) => each()) };
    watchers.set(signal, watcher);
    signal.addEventListener('abort', watcher.listener);
  }
  const { aborts, listener } = watcher;
  aborts.add(abort);
  return () => {
    if (!aborts.delete(abort) || aborts.size > 0) return;
    watchers.delete(signal);
    signal.removeEventListener('abort', listener);
  };
}
