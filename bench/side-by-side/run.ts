// The measuring process of one case, which main.ts starts inside the network namespace.

import { messageOf } from '../../packages/runtime/errors';
import { exitBySignal, stopSignal } from '../../packages/runtime/stop-signal';
import { measureCache } from './cache/measure';
import { progress } from './conditions';
import { measureStore } from './measure';
import type { Defer } from './measured-store';
import type { Plan } from './plan';

async function main(): Promise<void> {
  const signal = stopSignal();
  const undos: (() => unknown)[] = [];
  const defer: Defer = (undo) => undos.unshift(undo);
  try {
    const plan = JSON.parse(process.argv[2]) as Plan;
    if (plan.case === 'store') await measureStore(plan, defer, signal);
    else await measureCache(plan, defer, signal);
    progress(`wrote the ${plan.case} case in ${plan.out}`);
  } catch (error) {
    if (!signal.aborted) console.error(`torte: ${messageOf(error)}`);
    process.exitCode = 1;
  }
  for (const undo of undos) await undo();
  if (signal.aborted) exitBySignal(signal.reason as NodeJS.Signals);
}

void main();
