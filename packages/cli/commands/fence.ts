// `torte fence`: frees the space held for an NVMe-oF writer, once an operator confirms that its
// host is cut off.
import { formatSize } from '../../runtime/sizes';
import type { Invocation } from '../settings/resolve';
import { toJson } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';
import { withStore } from '../client/with-store';

export async function run({ operands: [member], settings }: Invocation<'fence'>): Promise<void> {
  if (!/^[1-9]\d{0,14}$/.test(member)) {
    throw new UsageError('give the number of a member, as "torte status" shows it');
  }
  if (!settings.hostIsCutOff) {
    throw new UsageError(
      `you vouch that no write of member ${member} can still reach an NVMe-oF target: its host ` +
        'has been switched off or restarted, or the target has dropped its connections. That ' +
        'the process has ended is not enough, and a late write destroys another object. If that ' +
        'holds, add --host-is-cut-off',
    );
  }
  const result = await withStore(settings, (store) => store.fence(Number(member)));
  const size = formatSize(result.quarantinedBytes);
  console.log(settings.json ? toJson(result) : `vouched for member ${member}, who held up ${size}`);
}
