// The amount of DRAM that a provider lends when --memory is not given.
import { totalmem } from 'node:os';
import { GiB, MiB } from '../../runtime/sizes';

const STEP_BYTES = 32 * MiB;

/** 1 GiB a provider, unless together they would take over a quarter of the machine or container. */
export function defaultMemoryBytes(providers: number): number {
  const machineBytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const steps = Math.floor(machineBytes / 4 / providers / STEP_BYTES);
  return Math.min(GiB, Math.max(1, steps) * STEP_BYTES);
}
