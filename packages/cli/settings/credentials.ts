// Turns a command's settings into its tokens and TLS material.
import { Access } from '../../protocol/auth/access';
import { TorteError } from '../../runtime/errors';
import type { Log } from '../../runtime/log';
import type { TlsOptions } from '../../protocol/auth/tls-material';
import type { ACCESS_SETTINGS } from './rows/access';
import type { SettingsOf } from './table';
import { reloadOnHangUp } from '../../runtime/stop-signal';
import { UsageError } from '../../runtime/usage-error';

type Name = (typeof ACCESS_SETTINGS)[number]['name'];
type ServerSettings = Pick<SettingsOf<'master'>, Name | 'insecure'>;
export type CallerSettings = Partial<Omit<ServerSettings, 'tlsMutual' | 'insecure'>>;

export interface Credentials {
  token?: string;
  tokenFile?: string;
  tls: TlsOptions | false;
}

/** As `connect` takes them. A token file wins over $TORTE_TOKEN. */
export function credentialsOf(settings: CallerSettings): Credentials {
  const { tokenFile, tlsCa: ca, tlsCert: cert, tlsKey: key, tlsServerName: serverName } = settings;
  const token = (!tokenFile && process.env.TORTE_TOKEN) || undefined;
  const secure = settings.tls || [ca, cert, key, serverName].some(Boolean);
  return { token, tokenFile, tls: secure && { ca, cert, key, serverName } };
}

/** The settings with which `up` reaches its cluster, for `down` to use too. They hold no secret. */
export function callerSettingsOf(settings: CallerSettings): CallerSettings {
  const { tokenFile, tlsCa, tlsCert, tlsKey, tlsServerName } = settings;
  return { tokenFile, tlsCa, tlsCert, tlsKey, tlsServerName };
}

export function callerAccess(settings: CallerSettings): Access {
  const { tls, ...tokens } = credentialsOf(settings);
  return asUsage(() => new Access({ ...tokens, tls: tls || undefined }));
}

/** It follows its files for as long as the process lives. */
export function serverAccess(settings: ServerSettings, log: Log): Access {
  const { tokenFile, tlsMutual: mutual, insecure } = settings;
  const { token, tls } = credentialsOf(settings);
  if (token) {
    throw new UsageError(
      'TORTE_TOKEN is for clients, and would leave this server open: give it --token-file',
    );
  }
  if (tls && !tls.cert) {
    throw new UsageError('a server that uses TLS needs --tls-cert and --tls-key');
  }
  const access = asUsage(() => new Access({ tokenFile, tls: tls || undefined, mutual, insecure }));
  access.watch(log);
  if (access.hasFiles) reloadOnHangUp(() => access.reload());
  return access;
}

export function asUsage<T>(open: () => T): T {
  try {
    return open();
  } catch (error) {
    throw error instanceof TorteError ? new UsageError(error.message) : error;
  }
}
