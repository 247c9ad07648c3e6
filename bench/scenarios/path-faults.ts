// The faults of `torte bench paths`. Each breaks one path of one provider, which goes on renewing its
// lease, and names a load that uses that path. None needs root.

import { execFileSync } from 'node:child_process';
import { mkdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { MiB } from '../../packages/runtime/sizes';
import type { Relay } from '../harness/relay';

/**
 * `dram` puts over tcp. `ssd` gives each provider a disk too, so that eviction has the providers copy
 * objects down; it puts over shared memory, and they copy over tcp. `flush` puts with an eager flush.
 */
export type Load = 'dram' | 'ssd' | 'flush';

export interface Victim {
  pid: number;
  /** Its working directory, where `bucket` is a link to the backing directory. */
  dir: string;
  relay?: Relay;
}

export interface PathFault {
  name: string;
  load: Load;
  /** The victim's port that is reached through a relay. */
  relayed?: 'data' | 'control';
  strike(victim: Victim): void;
}

const refuse = ({ relay }: Victim): void => relay?.close();
const swallow = ({ relay }: Victim): void => relay?.limit(0);
const slow = ({ relay }: Victim): void => relay?.limit(MiB);

export const PATH_FAULTS: readonly PathFault[] = [
  { name: 'clients: refused', load: 'dram', relayed: 'data', strike: refuse },
  { name: 'clients: no answer', load: 'dram', relayed: 'data', strike: swallow },
  { name: 'clients: 1 MiB/s', load: 'dram', relayed: 'data', strike: slow },
  { name: 'Master: no answer', load: 'ssd', relayed: 'control', strike: swallow },
  { name: 'providers: no answer', load: 'ssd', relayed: 'data', strike: swallow },
  { name: 'providers: 1 MiB/s', load: 'ssd', relayed: 'data', strike: slow },
  {
    name: 'disk: writes fail',
    load: 'ssd',
    strike: ({ pid }) => void execFileSync('prlimit', ['--pid', `${pid}`, '--fsize=0']),
  },
  {
    name: 'backing store: unmounted',
    load: 'flush',
    strike({ dir }) {
      unlinkSync(join(dir, 'bucket'));
      mkdirSync(join(dir, 'bucket'));
    },
  },
];
