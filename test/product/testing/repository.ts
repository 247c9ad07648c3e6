// A git repository of the working tree as it is, committed or not, for tests that install from one.

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { ROOT } from '../../testing/child';

const SETTINGS = ['user.name=Test', 'user.email=test@example.invalid', 'commit.gpgSign=false'];

export async function commitWorkingTree(repository: string): Promise<void> {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !name.startsWith('GIT_')),
  );
  const git = (...args: string[]) => promisify(execFile)('git', args, { cwd: ROOT, env });
  const there = [`--git-dir=${repository}/.git`, `--work-tree=${ROOT}`];
  await git('init', '--quiet', repository);
  await git(...there, 'add', '--all');
  const settings = SETTINGS.flatMap((each) => ['-c', each]);
  await git(...there, ...settings, 'commit', '--no-verify', '-qm', 'Test');
}
