// Opens the backing store that a URL names.

import type { BackingStore } from './backing-store';
import { parseBackingUrl } from './backing-url';
import { DirectoryStore } from './directory-store';

export * from './backing-store';
export { checkBackingUrl } from './backing-url';

/** Does not reach the store, so it succeeds while that is down: `identity` is the first check. */
export async function openBackingStore(url: string): Promise<BackingStore> {
  const place = parseBackingUrl(url);
  if (place.kind === 'directory') return new DirectoryStore(place.path);
  // The SDK is slow to load, and most processes never need it.
  const { S3Store } = await import('./s3-store.js');
  return S3Store.open(place.bucket, place.prefix);
}
