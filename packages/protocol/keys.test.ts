import fc from 'fast-check';
import { checkKey, encodeKey, key } from './keys';
import { quoteKey } from '../runtime/quoting';

test('the parts of a key can be told apart again', () => {
  const part = fc.string({ unit: fc.constantFrom('/', '%', '2', 'F', '5') });
  fc.assert(
    fc.property(fc.array(part, { minLength: 1 }), (parts) => {
      expect(
        key(...parts)
          .split('/')
          .map(decodeURIComponent),
      ).toEqual(parts);
    }),
    { seed: 1 },
  );
});

test('the limit on a key counts bytes', () => {
  expect(encodeKey('é'.repeat(512))).toHaveLength(1024);
  expect(() => encodeKey('é'.repeat(513))).toThrow('1026 bytes long');
});

test.each([
  ['', 'empty'],
  [7, 'must be a string'],
  ['\ud800', 'lone surrogate'],
])('%j is refused as a key', (text, cause) => {
  expect(() => encodeKey(text)).toThrow(cause);
});

test('a key from the network must be UTF-8', () => {
  expect(() => checkKey(Buffer.of(0xff))).toThrow('UTF-8');
});

test('a quoted key is plain text that reads back as the key', () => {
  const text = 'a"\n\x1b[2J\x9b\u202e\u2028\u{e0001}';
  expect(quoteKey(text)).toMatch(/^[ -~]+$/);
  expect(JSON.parse(quoteKey(text))).toBe(text);
});
