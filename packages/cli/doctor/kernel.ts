// Checks of the kernel's settings, and of the limits that this process inherited.

import { DEFAULT_CONGESTION } from '../../engine/defaults';
import { formatSize, MiB } from '../../runtime/sizes';
import { showName } from '../terminal/text';
import { absent, ok, warning, type Finding, type Machine } from './finding';

/** Containers get 64 MiB, which holds no useful segment. */
const LEAST_SHM_BYTES = 256 * MiB;
/** A provider holds a few descriptors for each client. */
const LEAST_DESCRIPTORS = 8192;
const CAP_NET_ADMIN = 12n;
const CAP_IPC_LOCK = 14n;

const unknown = (check: string) => warning(check, 'cannot be read', 'mount /proc');

export function checkMemlock(machine: Machine, hasRdma: boolean): Finding {
  const bytes = softLimit(machine, 'Max locked memory');
  if (bytes === undefined) return unknown('memlock');
  if (bytes === Infinity) return ok('memlock', 'unlimited');
  if (hasCapability(machine, CAP_IPC_LOCK)) return ok('memlock', 'unlimited, by CAP_IPC_LOCK');
  if (!hasRdma) return ok('memlock', `${formatSize(bytes)}, which only RDMA would need raised`);
  return warning(
    'memlock',
    `${formatSize(bytes)}, and RDMA locks every segment and registered buffer`,
    'ulimit -l unlimited; LimitMEMLOCK=infinity under systemd; --ulimit memlock=-1 under Docker',
  );
}

export function checkDescriptors(machine: Machine): Finding {
  const count = softLimit(machine, 'Max open files');
  if (count === undefined) return unknown('descriptors');
  if (count >= LEAST_DESCRIPTORS) return ok('descriptors', `${count} open files`);
  return warning(
    'descriptors',
    `${count} open files, and every connection takes one`,
    'ulimit -n 65536; LimitNOFILE=65536 under systemd; --ulimit nofile=65536 under Docker',
  );
}

export function checkHugePages(machine: Machine): Finding {
  const dir = '/sys/kernel/mm/transparent_hugepage';
  const modeOf = (file: string) => /\[(\w+)\]/.exec(machine.read(`${dir}/${file}`) ?? '')?.[1];
  const [own, shared] = [modeOf('enabled'), modeOf('shmem_enabled')];
  if (!own) {
    const fix = 'use a kernel with CONFIG_TRANSPARENT_HUGEPAGE';
    return absent('huge-pages', 'this kernel shows no transparent huge pages', fix);
  }
  if (own === 'never') {
    return warning('huge-pages', 'off, which slows large copies', `echo madvise > ${dir}/enabled`);
  }
  // Segments are collapsed into huge pages in every other mode, `never` included.
  if (shared === 'deny') {
    return warning('huge-pages', 'denied to segments', `echo advise > ${dir}/shmem_enabled`);
  }
  return ok('huge-pages', `${own} for buffers, ${shared ?? 'never'} for shared memory`);
}

export function checkShmDir(machine: Machine, dir: string): Finding {
  const [name, system] = [showName(dir), machine.fileSystem(dir)];
  const another = 'give --shm-dir a directory in tmpfs that this user may write to';
  const unusable = (why: string) =>
    warning('shm-dir', `${name} ${why}; --keep-shm needs it`, another);
  if (!system) return unusable('cannot be found');
  if (!system.tmpfs) return unusable('is not in tmpfs');
  if (machine.access(dir) !== 'writable') return unusable('is not writable');
  const free = `${name} has ${formatSize(system.freeBytes)} free`;
  if (system.freeBytes >= LEAST_SHM_BYTES) return ok('shm-dir', free);
  return warning(
    'shm-dir',
    `${free}; --keep-shm needs room for a whole segment`,
    `mount -o remount,size=50% ${name}; --shm-size under Docker; or "torte shm clear"`,
  );
}

export function checkCongestion(machine: Machine): Finding {
  const listed = (which: string) =>
    machine.read(`/proc/sys/net/ipv4/tcp_${which}_congestion_control`)?.split(/\s+/);
  const allowed = listed(hasCapability(machine, CAP_NET_ADMIN) ? 'available' : 'allowed');
  if (!allowed) return unknown('congestion');
  if (allowed.includes(DEFAULT_CONGESTION)) {
    return ok('congestion', `data connections use ${DEFAULT_CONGESTION}`);
  }
  const list = [...allowed, DEFAULT_CONGESTION].join(' ');
  return warning(
    'congestion',
    `this user may not choose ${DEFAULT_CONGESTION}, so data connections use reno`,
    `modprobe tcp_${DEFAULT_CONGESTION}; sysctl net.ipv4.tcp_allowed_congestion_control="${list}"`,
  );
}

function softLimit(machine: Machine, name: string): number | undefined {
  const limits = machine.read('/proc/self/limits') ?? '';
  const value = new RegExp(`^${name} +(\\w+)`, 'm').exec(limits)?.[1];
  if (value === undefined) return undefined;
  return value === 'unlimited' ? Infinity : Number(value);
}

/** Those held only within a user namespace do not count for these limits. */
function hasCapability(machine: Machine, bit: bigint): boolean {
  if (!/^0 +0 +4294967295$/.test(machine.read('/proc/self/uid_map') ?? '')) return false;
  const mask = /^CapEff:\s+(\w+)/m.exec(machine.read('/proc/self/status') ?? '')?.[1] ?? '0';
  return ((BigInt(`0x${mask}`) >> bit) & 1n) === 1n;
}
