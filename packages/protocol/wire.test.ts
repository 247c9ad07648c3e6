import * as library from '@bufbuild/protobuf/wire';
import fc from 'fast-check';
import { SessionRequest } from './messages';
import { BinaryReader, BinaryWriter } from './wire';

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.tuple(fc.constant('uint32'), fc.nat(2 ** 32 - 1)),
    fc.tuple(fc.constant('uint64'), fc.maxSafeNat()),
    fc.tuple(fc.constant('int32'), fc.integer()),
    fc.tuple(fc.constant('fixed32'), fc.nat(2 ** 32 - 1)),
    fc.tuple(fc.constant('double'), fc.double({ noNaN: true })),
    fc.tuple(fc.constant('bool'), fc.boolean()),
    fc.tuple(fc.constant('string'), fc.string({ unit: 'grapheme' })),
    fc.tuple(
      fc.constant('bytes'),
      fc.oneof(fc.nat(200), fc.nat(70_000)).map((length) => Buffer.alloc(length, 'torte')),
    ),
    fc.tuple(fc.constant('nested'), fc.array(tie('value'), { maxLength: 5 })),
  ),
}));

function write(writer, values) {
  for (const [type, each] of values) {
    if (type === 'nested') write(writer.fork(), each).join();
    else writer[type](each);
  }
  return writer;
}

function expectToRead(reader, values) {
  for (const [type, each] of values) {
    if (type === 'nested') {
      const end = reader.uint32() + reader.pos;
      expectToRead(reader, each);
      expect(reader.pos).toBe(end);
    } else if (type === 'bytes') expect(reader.bytes().equals(each)).toBe(true);
    else expect(reader[type]()).toBe(each);
  }
}

test('writes the bytes that the protobuf library writes, and reads them back', () => {
  const property = fc.property(fc.array(value), (values) => {
    const bytes = write(new BinaryWriter(), values).finish();
    expect(bytes.equals(write(new library.BinaryWriter(), values).finish())).toBe(true);
    expectToRead(new BinaryReader(bytes), values);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('refuses a number above 2^53, an endless varint and a message cut short', () => {
  const huge = new library.BinaryWriter().uint64(2n ** 53n).finish();
  expect(() => new BinaryReader(huge).uint64()).toThrow('above 2^53');
  expect(() => new BinaryReader(Buffer.alloc(11, 0xff)).uint32()).toThrow('too long');
  expect(() => SessionRequest.decode(Buffer.of(0x0a, 0x05, 0x1a))).toThrow('ends too soon');
});
