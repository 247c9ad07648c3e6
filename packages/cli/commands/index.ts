// Every command, declared once; its settings are the rows of the settings table that name it. A command's
// code is loaded only when it runs, so that help and usage errors do not wait for gRPC.
import type { CommandName } from '../settings/table';
import type { Invocation } from '../settings/resolve';

export interface CommandDeclaration<C extends CommandName> {
  summary: string;
  /** `<needed>` or `[optional]`, each with its help. */
  operands?: Record<string, string>;
  examples: string[];
  load(): Promise<{ run: (invocation: Invocation<C>) => Promise<void> }>;
}

const KEY = { '<key>': "the object's key; put -- before one that starts with a dash" };

export const COMMANDS: { [C in CommandName]: CommandDeclaration<C> } = {
  up: {
    summary: 'run a Master and providers on this machine',
    examples: ['torte up', 'torte up --providers 3 --memory 4GiB --detach'],
    load: () => import('./up.js'),
  },
  down: {
    summary: 'flush and stop a cluster that "torte up" started',
    examples: ['torte down', 'torte down --dir ./state', 'torte down --master 127.0.0.1:7401'],
    load: () => import('./down.js'),
  },
  master: {
    summary: 'run a Master',
    examples: [
      'torte master --dir ./state',
      'torte master --dir /var/lib/torte --listen 10.0.0.1:7400 --token-file tokens',
    ],
    load: () => import('./master.js'),
  },
  provider: {
    summary: "lend this machine's memory and disks to a cluster",
    examples: [
      'torte provider --memory 4GiB',
      'torte provider --disk /mnt/ssd/torte.disk:500GiB',
      'torte provider --nvmeof tcp://10.0.0.9:4420/nqn.2025-01.org.example:pool',
      'torte provider --master 10.0.0.1:7400 --listen 10.0.0.2:0 --memory 64GiB --token-file tokens',
    ],
    load: () => import('./provider.js'),
  },
  put: {
    summary: 'store a file under a key',
    operands: { ...KEY, '<file>': 'the file to store, or - for standard input' },
    examples: [
      'torte put model/weights weights.bin --dram 2',
      'torte put run/checkpoint step-900.pt --flush eager',
      'tar c data | torte put data.tar -',
    ],
    load: () => import('./put.js'),
  },
  get: {
    summary: 'read an object',
    operands: { ...KEY, '[file]': 'where to write it; - or nothing for standard output' },
    examples: [
      'torte get model/weights weights.bin',
      'torte get data.tar | tar x',
      'torte get model/weights part.bin --offset 1MiB --length 4KiB',
    ],
    load: () => import('./get.js'),
  },
  replicate: {
    summary: 'change how many replicas an object has in each tier, or how it is flushed',
    operands: KEY,
    examples: [
      'torte replicate model/weights --dram 3',
      'torte replicate model/weights --dram 0 --nvmeof 2',
      'torte replicate model/weights --dram 0 --flush eager',
    ],
    load: () => import('./replicate.js'),
  },
  del: {
    summary: 'delete an object',
    operands: KEY,
    examples: ['torte del model/weights'],
    load: () => import('./del.js'),
  },
  stat: {
    summary: "show an object's version, size and replicas",
    operands: KEY,
    examples: ['torte stat model/weights', 'torte stat model/weights --blocks --json'],
    load: () => import('./stat.js'),
  },
  ls: {
    summary: 'list the size, version and key of objects, in no order',
    operands: { '[prefix]': 'list only the keys that start with this' },
    examples: ['torte ls', 'torte ls model/ --json'],
    load: () => import('./ls.js'),
  },
  status: {
    summary: "show the cluster's providers and how full they are",
    examples: ['torte status', 'torte status --master 10.0.0.1:7400 --json'],
    load: () => import('./status.js'),
  },
  sync: {
    summary: 'make all that has completed visible to every client, and safe from a power cut',
    examples: ['torte sync', 'torte sync --flush'],
    load: () => import('./sync.js'),
  },
  drain: {
    summary: 'move every replica off a provider, so that it can be stopped',
    operands: { '<name>': 'the provider, as "torte status" names it' },
    examples: [
      'torte drain provider-2',
      'torte drain provider-2 --cancel',
      'torte drain burnt-out --force',
    ],
    load: () => import('./drain.js'),
  },
  fence: {
    summary: 'free the space that waits for a direct NVMe-oF writer whose host is cut off',
    operands: { '<member>': 'its number, as "torte status" shows it' },
    examples: ['torte fence 17 --host-is-cut-off'],
    load: () => import('./fence.js'),
  },
  shm: {
    summary: 'show or remove the memory that providers keep on this machine',
    operands: {
      '<action>': 'status, or clear to remove what no provider is using',
      '[name]': "only this provider's",
    },
    examples: ['torte shm status --json', 'torte shm clear', 'torte shm clear provider-2'],
    load: () => import('./shm.js'),
  },
  doctor: {
    summary: "check this machine's transports, devices and limits, and say how to fix each problem",
    examples: ['torte doctor', 'torte doctor --json'],
    load: () => import('./doctor.js'),
  },
  bench: {
    summary: 'measure throughput and latency by size and transport',
    operands: {
      '[scenario]':
        'transfers (the default), churn, failover, flush, keep-shm, master, paths, restart, scale, ssd, repair or trace',
      '[file]': 'for trace: the requests to replay, as JSON lines with hash_ids',
    },
    examples: [
      'torte bench',
      'torte bench ssd',
      'torte bench trace requests.jsonl --capacity 5000 --evict lru',
      'torte bench --sizes 64KiB,1MiB --transport tcp --json',
    ],
    load: () => import('./bench.js'),
  },
};
