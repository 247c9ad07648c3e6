import { posix } from 'node:path';
import fc from 'fast-check';
import { MAX_OBJECT_BYTES } from '../protocol/limits';
import { checkBackingUrl, parseBackingUrl } from './backing-url';
import { hashedName, ownName } from './names';
import { partBytesFor } from './parts';

const nameOf = (key: string) => ownName(Buffer.from(key)) ?? hashedName(Buffer.from(key));
const piece = fc.oneof(
  fc.constantFrom('/', '/', '.', '..', '.torte', 'objects', 'a', '%2F', ' ', '\0', '語'.repeat(85)),
  fc.string({ unit: 'binary', minLength: 1, maxLength: 3 }),
);
const anyKey = fc.array(piece, { minLength: 1, maxLength: 6 }).map((pieces) => pieces.join(''));

test('names are distinct and stay inside the prefix, even for keys that are names of others', () => {
  const property = fc.property(fc.array(anyKey), (some) => {
    const keys = new Set([...some, ...some.map(nameOf)]);
    const names = [...keys].map(nameOf);
    expect(new Set(names).size).toBe(keys.size);
    for (const name of names) {
      expect(posix.resolve('/prefix', name)).toBe(`/prefix/${name}`);
      expect(name).not.toMatch(/\p{Cc}|^\.torte($|\/(?!objects\/))/u);
      expect(name.split('/').filter((part) => Buffer.byteLength(part) > 255)).toEqual([]);
    }
  });
  fc.assert(property, { seed: 5, numRuns: 300 });
});

test('the largest object fits in 10,000 parts of whole checksum spans', () => {
  expect(MAX_OBJECT_BYTES / partBytesFor(MAX_OBJECT_BYTES)).toBeLessThanOrEqual(10_000);
  expect(partBytesFor(MAX_OBJECT_BYTES) % 65_536).toBe(0);
});

test.each([
  ['file:///a%20b/c d/', { path: '/a b/c d' }],
  ['s3://bucket', { bucket: 'bucket', prefix: '' }],
  ['s3://bucket/a b/c/', { prefix: 'a b/c/' }],
])('%s is a backing store', (url, place) => expect(parseBackingUrl(url)).toMatchObject(place));

test.each([
  ['/data', /file:\/\/\/DIR or s3/],
  ['file://data', /three slashes/],
  ['file:///a#b', /%23/],
  ['s3://host:9000/bucket', /AWS_ENDPOINT_URL_S3/],
  ['s3://bucket/a/../b', /each part/],
  ['s3://id:hidden@bucket', /^(?!.*hidden).*no credentials/],
])('%s is refused with a remedy', (url, remedy) =>
  expect(() => checkBackingUrl(url)).toThrow(remedy),
);
