// The list of checks that `torte doctor` runs. Only what stops Torte from moving bytes at all
// counts as broken.

import { messageOf } from '../../runtime/errors';
import { checkCuda, checkIoUring, checkNvmeof, checkRdma } from './devices';
import { broken, ok, warning, type Finding, type Machine } from './finding';
import {
  checkCongestion,
  checkDescriptors,
  checkHugePages,
  checkMemlock,
  checkShmDir,
} from './kernel';
import { LOOPBACK_TRANSPORTS, type LoopbackTransport } from './loopback';

export async function examine(machine: Machine, shmDir: string): Promise<Finding[]> {
  const engine = await checkEngine(machine);
  const hasRdma = engine.some(({ check, state }) => check === 'rdma' && state !== 'absent');
  return [
    ...engine,
    checkMemlock(machine, hasRdma),
    checkHugePages(machine),
    checkShmDir(machine, shmDir),
    checkCongestion(machine),
    checkDescriptors(machine),
  ];
}

async function checkEngine(machine: Machine): Promise<Finding[]> {
  try {
    machine.loadEngine();
  } catch (error) {
    return [broken('engine', messageOf(error), 'build it as above, or install Torte again')];
  }
  return [
    ...(await Promise.all(LOOPBACK_TRANSPORTS.map((name) => checkTransport(machine, name)))),
    ...checkRdma(machine),
    checkNvmeof(machine),
    checkIoUring(machine),
    ...checkCuda(machine),
  ];
}

async function checkTransport(machine: Machine, name: LoopbackTransport): Promise<Finding> {
  try {
    await machine.tryLoopback(name);
    return ok(name, 'a write and a read within this machine worked');
  } catch (error) {
    const fix = 'bring up loopback ("ip link set lo up"), and allow sockets and memfd_create';
    // Without shm, tcp serves.
    return (name === 'shm' ? warning : broken)(name, messageOf(error), fix);
  }
}
