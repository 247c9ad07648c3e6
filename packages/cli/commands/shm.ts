// `torte shm`: lists or removes the shared memory that providers have kept on this machine.
import { labelOf } from '../../../services/bufprovider/kept/file';
import { surveyKept, type KeptInfo } from '../../../services/bufprovider/kept/inventory';
import { TorteError } from '../../runtime/errors';
import { formatSize } from '../../runtime/sizes';
import type { Invocation } from '../settings/resolve';
import { formatTable, showName, toJson } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';

export function run({ settings, operands }: Invocation<'shm'>): Promise<void> {
  const [action] = operands;
  const name = operands.at(1);
  if (action !== 'status' && action !== 'clear') {
    throw new UsageError(`${showName(action)} is not an action: choose status or clear`);
  }
  const clears = action === 'clear';
  const chosen = ({ provider }: KeptInfo) =>
    name === undefined || provider === name || provider === labelOf(name);
  const segments = surveyKept(settings.shmDir, (info) => clears && chosen(info)).filter(chosen);

  if (settings.json) console.log(toJson({ segments }));
  else if (segments.length > 0) console.log(formatTable([HEADINGS, ...segments.map(toRow)]));
  else console.log(`no memory is kept in ${showName(settings.shmDir)}${forWhom(name)}`);

  if (clears && name !== undefined && segments.some(({ removed }) => !removed)) {
    throw new TorteError('CONFLICT', `the memory of ${showName(name)} is in use: stop it first`);
  }
  return Promise.resolve();
}

const HEADINGS = ['PROVIDER', 'SIZE', 'STATE', 'FILE'];

const forWhom = (name?: string) => (name === undefined ? '' : ` for ${showName(name)}`);

function toRow({ provider, sizeBytes, state, reason, removed, path }: KeptInfo): string[] {
  const condition = reason ? `${state}: ${reason}` : state;
  return [provider, formatSize(sizeBytes), removed ? 'removed' : condition, showName(path)];
}
