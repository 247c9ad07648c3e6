import { frame, FrameReader } from './frames';

test('messages come out whole however the stream is cut', () => {
  const messages = ['one', '', 'a longer message', 'x'].map((text) => Buffer.from(text));
  const stream = Buffer.concat(messages.map(frame));
  for (let step = 1; step <= stream.length; step++) {
    const reader = new FrameReader();
    const read: Buffer[] = [];
    for (let at = 0; at < stream.length; at += step)
      read.push(...reader.read(stream.subarray(at, at + step)));
    expect(read).toEqual(messages);
  }
});

test('a compressed or oversized message is refused at its prefix', () => {
  expect(() => new FrameReader().read(Buffer.from([1, 0, 0, 0, 1]))).toThrow('uncompressed');
  expect(() => new FrameReader().read(Buffer.from([0, 255, 0, 0, 0]))).toThrow('above');
});
