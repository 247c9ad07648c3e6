// `torte sync`: waits until completed writes are visible and durable, and with --flush until they
// are in the backing store.
import type { Invocation } from '../settings/resolve';
import { countKeys, flushWithProgress } from '../client/flush-progress';
import { toJson } from '../terminal/text';
import { withStore } from '../client/with-store';

export async function run({ settings }: Invocation<'sync'>): Promise<void> {
  if (!settings.flush) {
    await withStore(settings, (store) => store.sync({ cluster: true }));
    return console.log(settings.json ? toJson({ synced: true }) : 'synced');
  }
  const flushedKeys = await withStore(settings, (store) =>
    flushWithProgress(store, { cluster: true }),
  );
  console.log(
    settings.json
      ? toJson({ synced: true, flushedKeys })
      : `synced, and flushed ${countKeys(flushedKeys)}`,
  );
}
