// `torte del`: deletes an object.
import { quoteKey } from '../../runtime/quoting';
import type { Invocation } from '../settings/resolve';
import { toJson } from '../terminal/text';
import { missingKey, withStore } from '../client/with-store';

export async function run({ operands: [key], settings }: Invocation<'del'>): Promise<void> {
  const { ifVersion, json } = settings;
  const existed = await withStore(settings, (store) => store.del(key, { ifVersion }));
  if (json) console.log(toJson(existed));
  if (!existed) throw missingKey(key);
  if (!json) console.log(`deleted ${quoteKey(key)}`);
}
