import { optionsFor, type BenchOptions } from './options';

const HOST: BenchOptions = {
  master: 'a:1',
  transports: ['local', 'tcp'],
  evict: 'lru',
  json: false,
  inherited: { master: true, transports: true, evict: true },
};

test.each([
  ['transfers', { master: 'a:1', transports: ['tcp'] }],
  ['trace', { master: 'a:1', transports: ['local', 'tcp'], evict: undefined }],
  ['ssd', { master: undefined, transports: ['tcp'] }],
  ['master', { master: undefined, transports: undefined }],
])("%s takes only those of the host's settings that it can use", (scenario, expected) => {
  expect(optionsFor(scenario, HOST)).toMatchObject(expected);
});

test("a flag that needs a new cluster outranks the host's Master", () => {
  const options = optionsFor('trace', { ...HOST, capacity: 10 });
  expect(options).toMatchObject({ master: undefined, evict: 'lru' });
});

test.each(['transfers', 'trace', 'ssd', 'master'])('%s is given every flag', (scenario) => {
  const flags = { ...HOST, inherited: { master: false, transports: false, evict: false } };
  expect(optionsFor(scenario, flags)).toEqual(flags);
});
