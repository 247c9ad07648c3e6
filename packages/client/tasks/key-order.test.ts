import { KeyOrder, type Turn } from './key-order';

/** A task for each letter, `r` or `w`, all on one key. */
function start(kinds: string, onReady?: (at: number) => void) {
  const tasks = kinds
    .split('')
    .map((kind): Turn => ({ key: 'k', writes: kind === 'w', turn: 'waiting' }));
  const order = new KeyOrder<Turn>((task) => onReady?.(tasks.indexOf(task)));
  for (const task of tasks) order.enter(task);
  return {
    order,
    leave: (at: number) => order.leave(tasks[at]),
    running: () => tasks.flatMap(({ turn }, at) => (turn === 'taken' ? [at] : [])),
  };
}

test('reads run together and a write runs alone, in the order submitted', () => {
  const { order, leave, running } = start('rrwwrr');
  const seen = [0, 1, 2, 3, 4, 5].map((at) => {
    const before = [running().join(), order.isBeingWritten('k')];
    leave(at);
    return before.join(' ');
  });
  expect(seen).toEqual(['0,1 true', '1 true', '2 true', '3 true', '4,5 false', '5 false']);
});

test('other keys do not wait', () => {
  const task: Turn = { key: 'other', writes: true, turn: 'waiting' };
  start('w').order.enter(task);
  expect(task.turn).toBe('taken');
});

test('a write that leaves while it waits lets the reads behind it go', () => {
  const { leave, running } = start('rwrw');
  leave(1);
  leave(1);
  expect(running()).toEqual([0, 2]);
});

test('a task that ends as soon as its turn comes costs no other its turn', () => {
  const line = start('wwww', (at) => at === 1 && line.leave(1));
  line.leave(0);
  expect(line.running()).toEqual([2]);
  line.leave(2);
  expect(line.running()).toEqual([3]);
});
