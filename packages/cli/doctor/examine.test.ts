import type { RdmaPort } from '../../engine/devices';
import { examine } from './examine';
import type { Machine } from './finding';

const THP = '/sys/kernel/mm/transparent_hugepage';
const LIMITS = '/proc/self/limits';
const limits = (files: number, locked: number | string) =>
  `Max open files   ${files}   ${files}   files\nMax locked memory   ${locked}   ${locked}   bytes`;

const FILES = {
  [LIMITS]: limits(65536, 'unlimited'),
  [`${THP}/enabled`]: 'always [madvise] never',
  [`${THP}/shmem_enabled`]: 'advise [never] deny',
  '/proc/sys/net/ipv4/tcp_allowed_congestion_control': 'reno cubic',
};
const PORT = {
  device: 'mlx5_0',
  port: 1,
  state: 'ACTIVE',
  linkLayer: 'Ethernet',
  gidIndex: 3,
  gid: '::ffff:10.0.0.1',
  gidType: 'RoCE v2',
} as RdmaPort;

const files = (changed: Record<string, string>) => ({
  read: (path: string) => new Map(Object.entries({ ...FILES, ...changed })).get(path),
});
const port = (changed: Partial<RdmaPort>) => ({
  rdmaDevices: () => ({ ports: [{ ...PORT, ...changed }] }),
});
const failing = (message: string) => () => {
  throw new Error(message);
};

const HEALTHY: Machine = {
  ...files({}),
  ...port({}),
  access: () => 'writable',
  fileSystem: () => ({ tmpfs: true, freeBytes: 2 ** 32 }),
  loadEngine: () => undefined,
  tryLoopback: () => Promise.resolve(),
  hasIoUring: () => true,
  gpuNames: () => ['H100'],
};

async function problemsOf(changed: Partial<Machine>): Promise<string[]> {
  const findings = await examine({ ...HEALTHY, ...changed }, '/dev/shm');
  return findings.flatMap(({ state, check, fix }) => (fix ? `${state} ${check}: ${fix}` : []));
}

test('a healthy machine has nothing to fix, and shows its GID', async () => {
  expect(await problemsOf({})).toEqual([]);
  const rdma = (await examine(HEALTHY, '/dev/shm')).find(({ check }) => check === 'rdma');
  expect(rdma?.detail).toContain('GID 3 ::ffff:10.0.0.1 (RoCE v2)');
});

test.each<[RegExp, Partial<Machine>]>([
  [/^broken engine/, { loadEngine: failing('no addon') }],
  [
    /^broken tcp/,
    { tryLoopback: (name) => (name === 'tcp' ? failing('down')() : Promise.resolve()) },
  ],
  [/^warning rdma.*opensm/, port({ state: 'INIT', linkLayer: 'InfiniBand' })],
  [/^warning rdma.*IP address/, port({ gidIndex: -1 })],
  [/^absent cuda: install it$/, { gpuNames: failing('no GPU (a: b): install it') }],
  [/^absent nvmeof.*root/, { access: (path) => (path.includes('nvme') ? 'denied' : 'writable') }],
  [/^absent io_uring.*seccomp/, { hasIoUring: () => false }],
  [/^warning memlock.*ulimit -l/, files({ [LIMITS]: limits(65536, 65536) })],
  [/^warning descriptors.*ulimit -n/, files({ [LIMITS]: limits(1024, 'unlimited') })],
  [/^warning huge-pages.*madvise/, files({ [`${THP}/enabled`]: 'always madvise [never]' })],
  [/^warning shm-dir.*--shm-size/, { fileSystem: () => ({ tmpfs: true, freeBytes: 2 ** 26 }) }],
  [
    /^warning congestion.*"reno bbr cubic"/,
    files({ '/proc/sys/net/ipv4/tcp_allowed_congestion_control': 'reno bbr' }),
  ],
])('one fault gives one finding: %s', async (expected, fault) => {
  expect(await problemsOf(fault)).toEqual([expect.stringMatching(expected)]);
});

test('a low memlock is no problem without RDMA', async () => {
  const rdmaDevices = () => ({ ports: [], unavailable: 'no library: install it' });
  const problems = await problemsOf({ ...files({ [LIMITS]: limits(65536, 65536) }), rdmaDevices });
  expect(problems).toEqual(['absent rdma: install it']);
});
