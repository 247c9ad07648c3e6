// The commands that `up` suggests once it is ready. They work as printed, in the directory that it
// was run from.
import { existsSync, realpathSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { reachable } from '../../runtime/address';
import { DEFAULT_MASTER } from '../../protocol/limits';
import { variableOf } from '../settings/table';
import { ACCESS_SETTINGS } from '../settings/rows/access';
import { toFlags, type Given } from '../settings/resolve';
import { shellWord } from '../terminal/text';

export function nextSteps(
  address: string,
  dir: string | undefined,
  given: Given[],
  logFile?: string,
): string {
  const isDefault = reachable(address) === (process.env.TORTE_MASTER || DEFAULT_MASTER);
  const master = isDefault ? '' : ` --master ${shellWord(reachable(address))}`;
  // What came from a variable will come from it again.
  const credentials = given.filter(
    ({ setting, origin }) =>
      ACCESS_SETTINGS.some(({ name }) => name === setting.name) &&
      setting.commands.includes('put') &&
      origin !== variableOf(setting.name),
  );
  const flags = [master, ...toFlags(credentials).map(shellWord)].join(' ').trimEnd();
  const torte = commandName();
  const down = `${torte} down${dir ? ` --dir ${shellWord(dir)}` : master}`;
  return `
Torte is running. Try${logFile ? '' : ', in another terminal'}:

  echo hello | ${torte} put greeting -${flags}
  ${torte} get greeting${flags}
  ${torte} status${flags}

${logFile ? `It logs to ${logFile}. Stop it with` : 'Stop it with Ctrl-C, or'}: ${down}
`;
}

function commandName(): string {
  const main = join(__dirname, '../main.js');
  // npm adds node_modules/.bin to PATH for this process only: the user's shell does not have it.
  const installed = (process.env.PATH ?? '')
    .split(delimiter)
    .filter((dir) => !dir.includes('node_modules'))
    .map((dir) => join(dir, 'torte'))
    .some((file) => existsSync(file) && realpathSync(file) === main);
  if (installed) return 'torte';
  const inProject = join(process.cwd(), 'dist/packages/cli/main.js') === main;
  return inProject || existsSync('node_modules/.bin/torte')
    ? 'npx torte'
    : `node ${shellWord(main)}`;
}
