import type { Invocation } from '../commands';
import { toJson } from '../terminal-text';
import { withStore } from '../with-store';

export async function run({ settings }: Invocation<'sync'>): Promise<void> {
  await withStore(settings, (store) => store.sync({ cluster: true }));
  console.log(settings.json ? toJson({ synced: true }) : 'synced');
}
