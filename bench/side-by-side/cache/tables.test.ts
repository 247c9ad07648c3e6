import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { publish, publishedIn } from '../publish';
import type { Results } from '../results';
import { formatScorecard } from '../tables';
import type { CacheResults, CallTimes, StageFigures } from './results';
import { formatCacheResults } from './tables';
import { cacheVerdicts } from './targets';

const times = (p50Us: number, p99Us = p50Us, meanUs = p50Us): CallTimes => ({
  p50Us,
  p99Us,
  meanUs,
  samples: 100,
});
/** Repeat gets are so quick that they would meet any target. */
const calls = (each: CallTimes) => ({ put: each, get: each, repeat: times(1), existsGet: each });
const evictions = { torte: 2500, mooncake: 13000 };

const SMALL: StageFigures = {
  pieces: 1,
  pieceBytes: 16384,
  rounds: 3,
  evictions,
  stores: {
    tcp: { batch: calls(times(100, 900, 400)) },
    'python-tcp': {
      lone: calls(times(160, 500)),
      batch: calls(times(500)),
      exists: { exists: times(220) },
      busyLone: { get: times(5160), put: times(15160) },
    },
    'python-shm': { batch: calls(times(300)) },
    mooncake: {
      lone: calls(times(200, 400)),
      batch: calls(times(1000)),
      exists: { exists: times(200) },
    },
  },
};
const pages = (pieceBytes: number): StageFigures => ({
  pieces: 64,
  pieceBytes,
  rounds: 3,
  evictions,
  stores: { 'python-tcp': { contiguous: calls(times(3000)), scattered: calls(times(4000)) } },
});
const CONDITIONS = {
  date: '2026-01-01',
  machine: { cpu: 'CPU', cores: 2, kernel: '6.1', node: '20' },
  congestion: 'reno',
  releases: { tcp: '0.1.0' },
  absent: {},
  finished: true,
};
const RESULTS: CacheResults = {
  ...CONDITIONS,
  poolBytes: 2 ** 32,
  switchIntervalUs: { 'python-tcp': 5000 },
  stages: [SMALL, pages(4096), pages(32768)],
};

it.each([
  'p50 of Python tcp lone get, 16 KiB, to Mooncake | ≤ 0.8× | 0.80× | met',
  'p99 of Python tcp lone get, 16 KiB, to Mooncake | ≤ 1× | 1.25× | missed',
  'p50 of TypeScript tcp lone put, 16 KiB, to Mooncake | ≤ 0.8× | - | not measured',
  'p50 of Python tcp exists of 32 keys, to Mooncake | ≤ 1× | 1.10× | missed',
  'TypeScript tcp batch get, 16 KiB, to Mooncake | ≥ 2× | 2.50× | met',
  'Python shm batch put, 16 KiB, to Mooncake | ≥ 4× | 3.33× | missed',
  'Python tcp batch get, 16 KiB, to TypeScript | ≥ 0.9× | 0.80× | missed',
  'Python tcp scattered get, 64 × 4 KiB, to contiguous | ≥ 0.7× | 0.75× | met',
  'Python tcp lone get, to the switch interval | ≤ 2× | 1.00× | met',
  'Python tcp lone put, to the switch interval | ≤ 2× | 3.00× | missed',
])('judges first gets, and rates by the mean call: %s', (row) => {
  expect(formatScorecard(cacheVerdicts(RESULTS))).toContain(`${row} |`);
});

it('has no target or table for a part that was not run', () => {
  const results = { ...RESULTS, stages: [pages(32768)] };
  expect(formatScorecard(cacheVerdicts(results))).not.toMatch(/lone|exists|batch|contiguous/);
  expect(formatCacheResults(results)).not.toMatch(/Lone|Exists|Batches|busy/);
});

it('gives the figures, and no targets, for the manual', () => {
  const text = formatCacheResults(RESULTS);
  expect(text).toContain('| Mooncake | 200 / 400 | 200 / 400 | 1 / 1 | 200 / 400 | 100 |');
  expect(text).toContain('| 16 KiB | Torte, tcp | 1.31 | 1.31 | 524.29 | 1.31 |');
  expect(text).toContain('| 64 × 4 KiB | Torte Python, tcp | 2.10 | 2.80 | 0.75 |');
  expect(text).toContain('| 16 KiB | Torte Python, tcp | 3.00 | 1.00 | - | - | - |');
  expect(text).toContain('| 16 KiB | 3 | 2,500 | 13,000 |');
  expect(text).not.toMatch(/target|missed/i);
});

it("publishes one case and keeps the other's results, also from a file of version 1", () => {
  const store: Results = {
    ...CONDITIONS,
    workingSetBytes: 3 << 20,
    rawTcp: [],
    existsKeysPerSecond: {},
    sizes: [],
  };
  const dir = mkdtempSync(join(tmpdir(), 'torte-publish-'));
  try {
    writeFileSync(join(dir, 'performance.json'), JSON.stringify({ version: 1, ...store }));
    expect(publish({ cache: RESULTS }, dir)).not.toContain('working set');
    expect(publishedIn(dir)).toEqual({ store, cache: RESULTS });
    publish({ store }, dir);
    expect(publishedIn(dir)).toEqual({ store, cache: RESULTS });
    const page = readFileSync(join(dir, 'performance.md'), 'utf8');
    expect(page).toContain('a 3 MiB working set');
    expect(page).toContain(formatCacheResults(RESULTS));
  } finally {
    rmSync(dir, { recursive: true });
  }
});
