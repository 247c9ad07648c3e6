// The checks of optional hardware. A missing device is never reported as broken.

import type { RdmaPort } from '../../engine/devices';
import { messageOf } from '../../runtime/errors';
import { absent, ok, warning, type Finding, type Machine } from './finding';

export function checkRdma(machine: Machine): Finding[] {
  const { ports, unavailable = 'no device: load its driver' } = machine.rdmaDevices();
  return ports.length > 0 ? ports.map(checkPort) : [absentBecause('rdma', unavailable)];
}

function checkPort(port: RdmaPort): Finding {
  const name = `${port.device} port ${port.port}`;
  const ethernet = port.linkLayer === 'Ethernet';
  if (port.state !== 'ACTIVE') {
    const fix = ethernet
      ? 'check the cable, and bring up the interface that "rdma link" names'
      : 'check the cable, and that a subnet manager such as opensm runs';
    return warning('rdma', `${name} is ${port.state}`, fix);
  }
  if (ethernet && port.gidIndex < 0) {
    return warning('rdma', `${name} has no GID`, 'give its interface an IP address');
  }
  const gid = `GID ${port.gidIndex} ${port.gid} (${port.gidType})`;
  const address = ethernet ? gid : `LID ${port.lid}, ${gid}`;
  const node = port.numaNode < 0 ? '' : `, NUMA node ${port.numaNode}`;
  return ok('rdma', `${name}: ${port.linkLayer}, ${address}, MTU ${port.mtuBytes}${node}`);
}

export function checkNvmeof(machine: Machine): Finding {
  const otherwise = 'SSD segments are reached through their providers';
  const access = machine.access('/dev/nvme-fabrics');
  if (access === 'missing') {
    const fix = 'modprobe -a nvme-tcp nvme-rdma';
    return absent('nvmeof', `there is no /dev/nvme-fabrics, so ${otherwise}`, fix);
  }
  if (access === 'denied') {
    const fix = 'run as root, or let this user write to it and to the block devices';
    return absent('nvmeof', `this user may not open /dev/nvme-fabrics, so ${otherwise}`, fix);
  }
  const loaded = ['tcp', 'rdma'].filter(
    (name) => machine.access(`/sys/module/nvme_${name}`) !== 'missing',
  );
  const drivers = loaded.length > 0 ? `; drivers loaded for ${loaded.join(' and ')}` : '';
  return ok('nvmeof', `this user can connect to targets${drivers}`);
}

export function checkIoUring(machine: Machine): Finding {
  if (machine.hasIoUring()) return ok('io_uring', 'available for disks');
  const disabled = Number(machine.read('/proc/sys/kernel/io_uring_disabled')) > 0;
  const fix = disabled
    ? 'sysctl kernel.io_uring_disabled=0'
    : "use Linux 5.6 or later, and allow io_uring in the container's seccomp profile";
  return absent('io_uring', 'not available, so disks are served by threads', fix);
}

export function checkCuda(machine: Machine): Finding[] {
  try {
    return machine.gpuNames().map((name, number) => ok('cuda', `GPU ${number}: ${name}`));
  } catch (error) {
    return [absentBecause('cuda', messageOf(error))];
  }
}

/** The engine's reasons end in their remedy, after a colon or a semicolon. */
function absentBecause(check: string, reason: string): Finding {
  const [, detail = reason, fix = 'install its driver'] = /^(.*)[:;] (.*)$/s.exec(reason) ?? [];
  return absent(check, detail, fix);
}
