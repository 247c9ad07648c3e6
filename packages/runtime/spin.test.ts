import { setImmediate as nextPass } from 'node:timers/promises';
import { Spin } from './spin';

/** A spin on a clock that moves 0.1 ms each time that it is read. */
function counted() {
  let readings = 0;
  const spin = new Spin(() => ++readings / 10);
  /** Whether the spin polled during a wait of so many passes of the loop. */
  const wait = async (passes: number) => {
    const before = readings;
    spin.start();
    for (let pass = 0; pass < passes; pass++) await nextPass();
    spin.stop();
    await nextPass();
    return readings > before;
  };
  return { wait, readings: () => readings };
}

test('it polls for each answer that comes soon, and not at all between them', async () => {
  const { wait, readings } = counted();
  for (let answer = 0; answer < 10; answer++) expect(await wait(1)).toBe(true);
  const before = readings();
  for (let pass = 0; pass < 10; pass++) await nextPass();
  expect(readings()).toBe(before);
});

test('it all but stops for a slow peer, and starts again when that is quick', async () => {
  const { wait } = counted();
  let spins = 0;
  for (let answer = 0; answer < 1000; answer++) if (await wait(6)) spins++;
  expect(spins).toBeLessThan(15);
  for (let answer = 0; answer < 256; answer++) await wait(1);
  expect(await wait(1)).toBe(true);
});
