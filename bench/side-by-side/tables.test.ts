import { drawChart } from './chart';
import type { Results, StoreFigures } from './results';
import { formatResults, formatScorecard, replaceResults } from './tables';
import { verdicts } from './targets';

const scorecardOf = (results: Results) => formatScorecard(verdicts(results));

function store(ways: number[][], p50Us: number): StoreFigures {
  const latency = { p50Us, p99Us: 300, samples: 100 };
  return {
    gbPerSecond: ways.map((passes) => passes.map((r) => ({ put: r, get: r, repeat: 2 * r }))),
    latency: { put: latency, get: latency, repeat: latency },
  };
}

const results = (mooncake?: StoreFigures): Results => ({
  date: '2026-01-01',
  machine: { cpu: 'CPU', cores: 2, kernel: '6.1', node: '20' },
  congestion: 'reno',
  workingSetBytes: 1 << 30,
  releases: { tcp: '0.1.0' },
  absent: mooncake ? {} : { mooncake: 'no\nwheel' },
  rawTcp: [
    { method: 'send', streams: 2, congestion: 'reno', gbPerSecond: 30 },
    { method: 'sendfile', streams: 2, congestion: 'reno', gbPerSecond: 26.4 },
  ],
  existsKeysPerSecond: { tcp: 500_000, mooncake: mooncake && 400_000 },
  sizes: [
    {
      sizeBytes: 16384,
      memcpyGbPerSecond: 27,
      stores: { tcp: store([[9, 2.2, 1]], 200), mooncake },
    },
  ],
  finished: mooncake !== undefined,
});
const MEASURED = results(store([[0.5], [1]], 100));

it('gives the figures, and no targets, for the manual', () => {
  const text = formatResults(MEASURED);
  expect(text).toContain('| 16 KiB | Torte, tcp | 2.20 | 2.20 | 4.40 | 3 |');
  expect(text).toContain('| 16 KiB | 0.98 | 1.10 |');
  expect(text).not.toMatch(/target|missed/i);
});

it.each([
  '| tcp put, 16 KiB, to Mooncake | ≥ 2× | 2.20× | met |',
  '| tcp get, 16 KiB, to Mooncake | ≥ 3× | 2.20× | missed |',
  '| p50 of tcp get, 16 KiB, to Mooncake | ≤ 1× | 2.00× | missed |',
  '| p99 of tcp get, 16 KiB, to Mooncake | ≤ 1× | 1.00× | met |',
  '| p50 of shm repeat get, 16 KiB, to Redis | < 1× | - | not measured |',
  '| exists at batch 32, to Mooncake | ≥ 1× | 1.25× | met |',
])("sets the median pass against the peer's best thread count: %s", (row) => {
  expect(scorecardOf(MEASURED)).toContain(row);
});

it("sets Python against TypeScript's same transport and against Mooncake, from 128 KiB up", () => {
  const stores = {
    tcp: store([[4]], 1),
    shm: store([[10]], 1),
    'python-tcp': store([[1], [3.2]], 1),
    'python-shm': store([[7]], 1),
    mooncake: store([[3.2]], 1),
  };
  const sizes = [16384, 131072].map((sizeBytes) => ({ sizeBytes, memcpyGbPerSecond: 27, stores }));
  const text = scorecardOf({ ...MEASURED, sizes });
  expect(text).toContain('| Python tcp get, 128 KiB, to TypeScript | ≥ 0.8× | 0.80× | met |');
  expect(text).toContain('| Python shm put, 128 KiB, to TypeScript | ≥ 0.8× | 0.70× | missed |');
  expect(text).toContain('| Python tcp put, 128 KiB, to Mooncake | > 1× | 1.00× | missed |');
  expect(text).toContain('| Python shm get, 128 KiB, to Mooncake | > 1× | 2.19× | met |');
  expect(text).not.toMatch(/Python \w+ \w+, 16 KiB/);
});

it('says why Mooncake is missing, and estimates only its throughput from raw TCP', () => {
  const figures = formatResults(results());
  expect(figures).toContain('Mooncake is missing below: `no wheel`');
  expect(figures).toContain('cut short');
  const text = scorecardOf(results());
  expect(text).toContain('| tcp get, 16 KiB, to Mooncake (estimated) | ≥ 3× | 2.00× | missed |');
  expect(text).toContain('| p50 of tcp get, 16 KiB, to Mooncake | ≤ 1× | - | not measured |');
});

it('replaces only what is between the markers, and refuses a page without them', () => {
  const page = 'a\n<!-- results: written by npm run bench -->\nold\n<!-- end of results -->\nb';
  const once = replaceResults(page, 'results', 'new');
  expect(once).toMatch(/^a\n.*\nnew\n.*\nb$/s);
  expect(once).not.toContain('old');
  expect(replaceResults(once, 'results', 'new')).toBe(once);
  expect(() => replaceResults('a', 'results', 'new')).toThrow('needs the lines');
});

it('draws bars in proportion', () => {
  const widths = [...drawChart(MEASURED).matchAll(/ width="(\d+)"/g)].map(([, px]) => Number(px));
  expect(widths.slice(0, 4)).toEqual([22, 10, 264, 270]);
});
