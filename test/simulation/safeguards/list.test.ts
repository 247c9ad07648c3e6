import { SAFEGUARDS } from './list';
import { isNative, takeOut } from './safeguard';
import { sourceOf, transpile } from './scratch-copy';

test.each(SAFEGUARDS)('$name is in the source once, and can be taken out', (safeguard) => {
  const source = sourceOf(safeguard.file);
  const code = isNative(safeguard) ? String : transpile;
  expect(code(takeOut(safeguard, source))).not.toBe(code(source));
});

test('every guarantee has a safeguard, and every safeguard a guarantee', () => {
  const rows = sourceOf('docs/guarantees.md').matchAll(/^\| (\d+)\. /gm);
  const promised = new Set([...[...rows].map(([, number]) => Number(number)), 'progress']);
  expect(new Set(SAFEGUARDS.map(({ guarantee }) => guarantee))).toEqual(promised);
});

test('no two safeguards share a name', () => {
  expect(new Set(SAFEGUARDS.map(({ name }) => name)).size).toBe(SAFEGUARDS.length);
});

test.each([
  ['', 0],
  ['guard(); guard();', 2],
])('an entry that does not fit the source %j is refused', (source, times) => {
  const entry = { ...SAFEGUARDS[0], text: 'guard();' };
  expect(() => takeOut(entry, source)).toThrow(`${times} times, and not once`);
});
