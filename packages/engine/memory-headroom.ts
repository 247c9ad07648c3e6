// How much more memory this process can fill before the kernel kills something. Shared memory is
// charged as it is touched, and running out then is a kill, not an error: so we ask first.

import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export interface Headroom {
  bytes: number;
  limitedBy: 'this machine' | "this container's memory limit";
}

type ReadText = (path: string) => string;

const CGROUP_LAYOUTS = [
  {
    membership: /^0::(\/.*)$/m,
    mount: '/sys/fs/cgroup',
    limit: 'memory.max',
    usage: 'memory.current',
    cache: ['active_file', 'inactive_file'],
  },
  {
    membership: /^\d+:(?:\w+,)*memory(?:,\w+)*:(\/.*)$/m,
    mount: '/sys/fs/cgroup/memory',
    limit: 'memory.limit_in_bytes',
    usage: 'memory.usage_in_bytes',
    cache: ['total_active_file', 'total_inactive_file'],
  },
];

export function memoryHeadroom(read: ReadText = readOrEmpty): Headroom {
  const machine = (field(read('/proc/meminfo'), 'MemAvailable:') ?? Infinity) * 1024;
  const cgroup = cgroupHeadroomBytes(read);
  return cgroup < machine
    ? { bytes: Math.max(cgroup, 0), limitedBy: "this container's memory limit" }
    : { bytes: machine, limitedBy: 'this machine' };
}

/** The tightest of the limits from this process's group up to the root. Page cache can be had. */
function cgroupHeadroomBytes(read: ReadText): number {
  let least = Infinity;
  for (const layout of CGROUP_LAYOUTS) {
    let group = layout.membership.exec(read('/proc/self/cgroup'))?.[1];
    for (; group !== undefined; group = group === '/' ? undefined : dirname(group)) {
      const directory = join(layout.mount, group);
      const limit = parseInt(read(join(directory, layout.limit)), 10);
      if (Number.isNaN(limit)) continue;
      const stat = read(join(directory, 'memory.stat'));
      const cache = layout.cache.reduce((sum, name) => sum + (field(stat, name) ?? 0), 0);
      least = Math.min(least, limit - Number(read(join(directory, layout.usage))) + cache);
    }
  }
  return least;
}

function field(text: string, name: string): number | undefined {
  const match = new RegExp(`^${name}\\s+(\\d+)`, 'm').exec(text);
  return match ? Number(match[1]) : undefined;
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
