import { TransientError } from '../../runtime/errors';
import type { Link } from '../link';
import { retrying } from './retry';
import { Scope } from './scope';

/** Every attempt stalls for two seconds. Those that `learns` picks change what is known of a path. */
async function attemptsMade(learns: (attempt: number) => boolean): Promise<number> {
  let [attempts, nowMs] = [0, 0];
  const link = { pathReports: 0, clock: { nowMs: () => nowMs }, pause: () => Promise.resolve() };
  const stall = (): Promise<never> => {
    nowMs += 2000;
    if (learns(++attempts)) link.pathReports++;
    return Promise.reject(new TransientError('UNAVAILABLE', 'stalled'));
  };
  await expect(retrying(link as unknown as Link, new Scope(), stall)).rejects.toThrow('stalled');
  return attempts;
}

test('a cause that lasts is given up after three attempts', async () => {
  expect(await attemptsMade(() => false)).toBe(3);
  expect(await attemptsMade((attempt) => attempt < 3)).toBe(3);
});

test('a last attempt that finds out more of a path is followed by one more, and no others', async () => {
  expect(await attemptsMade((attempt) => attempt === 3)).toBe(4);
  expect(await attemptsMade(() => true)).toBe(4);
});
