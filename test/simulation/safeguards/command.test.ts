import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SAFEGUARDS } from './list';
import { ROOT, ScratchCopy, transpileAll } from './scratch-copy';

const command = (...args: string[]) =>
  spawnSync(process.execPath, [join(ROOT, 'scripts/safeguards.js'), ...args], { encoding: 'utf8' });

test('the simulator notices three safeguards taken out, and passes with them in', () => {
  const { status, stdout } = command('key-order', 'min-version-too-low', 'core-key-order');
  expect(stdout).toMatch(/^ +3 +key-order +\d+ +\d+ +3: order$/m);
  expect(stdout).toMatch(/^ +3 +min-version-too-low +\d+ +\d+ +3: order$/m);
  expect(stdout).toMatch(/^ +3 +core-key-order +\d+ +\d+ +3: order$/m);
  expect(stdout).toContain('the unchanged copy passes');
  expect(status).toBe(0);
});

test('neither a harmless change nor a crash counts as noticed', async () => {
  const directory = mkdtempSync(join(tmpdir(), 'torte-safeguards-'));
  try {
    const copy = new ScratchCopy(directory, transpileAll(), new AbortController().signal);
    const entry = { ...SAFEGUARDS[0], file: 'packages/client/link.ts', text: 'load = 0;' };
    for (const replacement of ['load = 1 - 1;', 'load = nowhere;'])
      expect(await copy.firstToNotice({ ...entry, replacement }, [1])).toBeUndefined();
    await expect(copy.firstToNotice({ ...entry, replacement: 'load = ;' }, [1])).rejects.toThrow();
  } finally {
    rmSync(directory, { recursive: true });
  }
});

test('a name that is not in the list is refused', () => {
  const { status, stderr } = command('seat-belt');
  expect(stderr).toContain('there is no safeguard "seat-belt"');
  expect(status).toBe(1);
});
