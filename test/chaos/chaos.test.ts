import { join } from 'node:path';
import { Child } from '../testing/child';

test('a short seeded chaos run finds no violation', async () => {
  const command = ['-r', join(__dirname, 'register.js'), join(__dirname, 'main.ts')];
  const run = new Child('chaos', [...command, '--minutes', '0.5', '--seed', '1']);
  const { code } = await run.exited;
  if (code !== 0) throw new Error(`${run.stdout.toString()}${run.stderr}`);
  expect(run.stdout.toString()).toMatch(/^[1-9]\d* faults: [^]*^no violation$/m);
  expect(run.stdout.toString()).toMatch(/: served [1-9]/);
}, 660_000);
