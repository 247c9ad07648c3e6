// The connection that a client command works through.
import { connect } from '../../client';
import type { RdmaOptions } from '../../engine';
import { TorteError } from '../../runtime/errors';
import { quoteKey } from '../../runtime/quoting';
import { credentialsOf, type CallerSettings } from '../settings/credentials';
import type { SettingsOf } from '../settings/table';

type Store = Awaited<ReturnType<typeof connect>>;

export async function withStore<T>(
  {
    master,
    transport,
    timeout,
    rdmaDevices,
    rdmaQueuePairs,
    ...settings
  }: Pick<SettingsOf<'status'>, 'master' | 'transport' | 'timeout'> & RdmaOptions & CallerSettings,
  work: (store: Store) => Promise<T>,
): Promise<T> {
  const store = await connect({
    ...credentialsOf(settings),
    master: master.join(','),
    transports: transport,
    timeoutMs: timeout,
    rdmaDevices,
    rdmaQueuePairs,
  });
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

export const missingKey = (key: string) =>
  new TorteError('NOT_FOUND', `no object has the key ${quoteKey(key)}: "torte ls" lists the keys`);
