import { plansOf, type Options } from './plan';

const plans = (options: Partial<Options>) =>
  plansOf(
    {
      workingSet: '1GiB',
      pool: '4GiB',
      parts: 'lone,batch,exists,busy,pages',
      clients: 'tcp',
      peers: 'mooncake,redis',
      ...options,
    },
    'out',
  );

it('runs both cases, the cache without Redis and without sizes too large for it', () => {
  expect(plans({})).toMatchObject([
    { case: 'store', stores: ['tcp', 'mooncake', 'redis'] },
    {
      case: 'cache',
      stores: ['tcp', 'mooncake'],
      stages: [16, 128, 1024, 4, 32].map((kib) => ({ pieceBytes: kib * 1024 })),
    },
  ]);
});

it('gives a busy thread the quiet calls to be set against, at the first size only', () => {
  const works = ['lone', 'batch', 'exists', 'busyLone', 'busyBatch', 'busyExists'];
  expect(plans({ case: 'cache', parts: 'busy' })).toMatchObject([{ stages: [{ works }] }]);
});

it.each([
  [{ case: 'both' }, '--case takes store or cache'],
  [{ case: 'cache', sizes: '16MiB' }, 'from 16 KiB to 4 MiB'],
  [{ case: 'cache', parts: 'none' }, 'nothing to measure'],
  [{ parts: 'all' }, '--parts takes'],
  [{ pool: '1GiB' }, '--pool must be'],
])('refuses %j', (options, message) => {
  expect(() => plans(options)).toThrow(message);
});
