import { memoryHeadroom } from './memory-headroom';

function headroomWith(files: Record<string, string>) {
  const all: Record<string, string> = { '/proc/meminfo': 'MemAvailable:   1000 kB\n', ...files };
  return memoryHeadroom((path) => all[path] ?? '');
}

it('is the available memory where no group has a limit', () => {
  const files = { '/proc/self/cgroup': '0::/a\n', '/sys/fs/cgroup/a/memory.max': 'max\n' };
  expect(headroomWith(files)).toEqual({ bytes: 1_024_000, limitedBy: 'this machine' });
});

it("keeps to a parent group's limit, counting page cache as free", () => {
  expect(
    headroomWith({
      '/proc/self/cgroup': '0::/a/b\n',
      '/sys/fs/cgroup/a/b/memory.max': 'max\n',
      '/sys/fs/cgroup/a/memory.max': '5000\n',
      '/sys/fs/cgroup/a/memory.current': '4000\n',
      '/sys/fs/cgroup/a/memory.stat': 'inactive_file 300\nactive_file 200\n',
    }),
  ).toEqual({ bytes: 1500, limitedBy: "this container's memory limit" });
});

it('reads a version 1 group that is mounted as the root', () => {
  const headroom = headroomWith({
    '/proc/self/cgroup': '5:cpu:/x\n4:memory:/docker/abc\n',
    '/sys/fs/cgroup/memory/memory.limit_in_bytes': '5000\n',
    '/sys/fs/cgroup/memory/memory.usage_in_bytes': '1000\n',
  });
  expect(headroom.bytes).toBe(4000);
});
