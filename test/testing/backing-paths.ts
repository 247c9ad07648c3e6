// Numbered objects that are flushed eagerly, for tests that break a way to the backing store.

import { MiB } from '../../packages/runtime/sizes';
import { expectBytes, payload, type Store } from '.';

export async function putAll(store: Store, from: number, to: number): Promise<void> {
  for (let n = from; n < to; n++) await store.put(`k${n}`, payload(n, MiB), { flush: 'eager' });
}

export async function expectAll(store: Store, from: number, to: number): Promise<void> {
  for (let n = from; n < to; n++) expectBytes((await store.get(`k${n}`))?.data, payload(n, MiB));
}

/** Its cause, as status gives it. */
export async function backingProblemOf(store: Store, name: string): Promise<string | undefined> {
  const provider = (await store.status()).providers.find((each) => each.name === name);
  return provider?.problems.find(({ path }) => path === 'backing')?.cause;
}
