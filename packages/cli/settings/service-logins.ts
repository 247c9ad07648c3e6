// Turns a server's settings into its logins to etcd and Redis.
import type { EtcdOptions } from '../../../services/master';
import { parseRedisUrl, withPassword } from '../../backing/queue/redis-url';
import {
  following,
  followTls,
  readPassword,
  type TlsFiles,
} from '../../protocol/auth/service-login';
import type { TlsMaterial } from '../../protocol/auth/tls-material';
import { asUsage } from './credentials';
import type { SettingsOf } from './table';
import { UsageError } from '../../runtime/usage-error';

type Master = SettingsOf<'master'>;
type RedisTlsSettings = Pick<Master, 'redisCa' | 'redisCert' | 'redisKey'>;

export function etcdOptions(settings: Master): EtcdOptions | undefined {
  const { etcd: urls, etcdUser: name, etcdPasswordFile: file } = settings;
  const files = { ca: settings.etcdCa, cert: settings.etcdCert, key: settings.etcdKey };
  if (!urls) {
    if (anyOf(files) || name || file) throw new UsageError('a login to etcd needs --etcd too');
    return undefined;
  }
  if (anyOf(files) && !urls.every((url) => url.startsWith('https:')))
    throw new UsageError('--etcd-ca and --etcd-cert are for TLS: write https:// in --etcd');
  if (!name !== !file)
    throw new UsageError('--etcd-user and --etcd-password-file go together: give both');
  const password = file && asUsage(() => following(() => readPassword(file)));
  return {
    urls,
    prefix: settings.etcdPrefix,
    electionLeaseMs: settings.electionLease,
    tls: tlsOf('--etcd', files),
    user: name && password ? { name, password } : undefined,
  };
}

/** With the password in it, as providers are told it. Empty without --redis. */
export function redisUrl(settings: Master): string {
  const { redis, redisPasswordFile: file } = settings;
  if (anyOf(redisFiles(settings)) && !(redis && parseRedisUrl(redis).secure))
    throw new UsageError(
      '--redis-ca and --redis-cert are for TLS: give --redis rediss://HOST:PORT',
    );
  if (!file) return redis ?? '';
  if (!redis) throw new UsageError('--redis-password-file needs --redis too');
  if (parseRedisUrl(redis).password)
    throw new UsageError(
      'the Redis URL has a password, and so has --redis-password-file: keep one',
    );
  return withPassword(
    redis,
    asUsage(() => readPassword(file)),
  );
}

export const redisTls = (settings: RedisTlsSettings) => tlsOf('--redis', redisFiles(settings));

function redisFiles({ redisCa: ca, redisCert: cert, redisKey: key }: RedisTlsSettings): TlsFiles {
  return { ca, cert, key };
}

const anyOf = (files: TlsFiles): boolean => Object.values(files).some(Boolean);

function tlsOf(flag: string, files: TlsFiles): () => TlsMaterial {
  if (!files.cert !== !files.key)
    throw new UsageError(`${flag}-cert and ${flag}-key go together: give both`);
  return asUsage(() => followTls(files));
}
