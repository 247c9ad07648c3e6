// A single etcd member on loopback, for the length of a benchmark.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { messageOf, TorteError } from '../../packages/runtime/errors';
import { freePort } from './free-port';

export async function withEtcd<T>(dir: string, body: (url: string) => Promise<T>): Promise<T> {
  const [url, peer] = await Promise.all([freeUrl(), freeUrl()]);
  const args = [
    ...['--data-dir', dir, '--listen-client-urls', url, '--advertise-client-urls', url],
    ...['--listen-peer-urls', peer, '--initial-advertise-peer-urls', peer],
    ...['--initial-cluster', `default=${peer}`],
  ];
  const child = spawn('etcd', args, { stdio: 'ignore', env: { PATH: process.env.PATH } });
  await once(child, 'spawn').catch((error: unknown) => {
    const message = `cannot start etcd (${messageOf(error)}): install Debian's etcd-server`;
    throw new TorteError('UNAVAILABLE', message);
  });
  try {
    return await body(url);
  } finally {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  }
}

async function freeUrl(): Promise<string> {
  return `http://127.0.0.1:${await freePort()}`;
}
