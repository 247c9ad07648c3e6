import { distrustOf, encodeHeader, HEADER_BYTES, parseHeader } from './header';

const header = {
  sizeBytes: 2 ** 33,
  uid: Buffer.alloc(16, 1),
  clusterId: Buffer.alloc(16, 2),
  segmentId: 7,
  bootId: Buffer.alloc(16, 3),
  clean: true,
  writtenAtMs: 1_700_000_000_000,
};

test('a header reads back as written, and not at all if any byte is changed or missing', () => {
  const bytes = encodeHeader(header);
  expect(parseHeader(bytes)).toEqual(header);
  const accepted = [...bytes.keys()].filter((at) =>
    [Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1), bytes.subarray(0, at)].some(
      (changed) => typeof parseHeader(changed) !== 'string',
    ),
  );
  expect(accepted).toEqual([]);
});

test('a file of another length, or with holes, is distrusted', () => {
  const fileBytes = header.sizeBytes + HEADER_BYTES;
  const now = { bootId: header.bootId, fileBytes, allocatedBytes: fileBytes };
  expect(distrustOf(header, now)).toBeUndefined();
  expect(distrustOf(header, { ...now, fileBytes: fileBytes - 1 })).toMatch(/resized/);
  expect(distrustOf(header, { ...now, allocatedBytes: header.sizeBytes })).toMatch(/missing/);
});
