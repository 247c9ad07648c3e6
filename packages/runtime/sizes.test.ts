import { formatSize, GiB, KiB, MiB, parseSize } from './sizes';

test.each(['4GiB', '4Gi', '4g', ' 4 gb ', '4096M', '4294967296', 4 * GiB])(
  '%j is 4 GiB',
  (size) => {
    expect(parseSize(size)).toBe(4 * GiB);
  },
);

test.each(['', 'G', '-1', '1e3', '4 gigs', '1,5G', '9000P', NaN])('%j is not a size', (size) => {
  expect(() => parseSize(size)).toThrow('is not a size');
});

test.each([
  [0, '0 B'],
  [1023, '1023 B'],
  [KiB, '1 KiB'],
  [1.5 * MiB, '1.5 MiB'],
])('%i bytes are written %s, which reads back', (bytes, text) => {
  expect([formatSize(bytes), parseSize(text)]).toEqual([text, bytes]);
});

test('a size that rounds up to the next unit is written in it', () => {
  expect(formatSize(MiB - 1)).toBe('1 MiB');
});
