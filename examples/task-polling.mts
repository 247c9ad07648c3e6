// Task polling: start transfers, carry on working, and look in on them between steps. This suits a
// scheduler's loop, which cannot stop to await each transfer.
//
//   npx tsx examples/task-polling.mts

import { setTimeout as sleep } from 'node:timers/promises';
import { connect, key, type TaskId, type TaskStatus } from 'torte';

const PAGES = 8;
const PAGE_BYTES = 2 ** 20;

const store = await connect();
const pageKey = (page: number) => key('examples', 'polling', String(page));

async function poll(ids: TaskId[]): Promise<TaskStatus[]> {
  for (let shown = ''; ;) {
    // queryTask reads this client's own table, so it costs no round trip.
    const statuses = ids.map((id) => store.queryTask(id));
    const states = statuses.map(({ state }) => state).join(' ');
    if (states !== shown) console.log(`  ${(shown = states)}`);
    if (!statuses.some(({ state }) => state === 'WAITING' || state === 'PENDING')) return statuses;
    // Your own work goes here. It has to yield: tasks advance on the event loop.
    await sleep(1);
  }
}

// Each call returns an id at once. Leave a buffer alone until its task has ended.
console.log(`putting ${PAGES} pages, with two copies of each`);
const pages = Array.from({ length: PAGES }, (_, page) => store.alloc(PAGE_BYTES).fill(page + 1));
const puts = pages.map((bytes, page) => store.asyncPut(pageKey(page), bytes, { dramReplicas: 2 }));
for (const { error } of await poll(puts)) if (error) throw error;

// A task never throws. A failure, such as this get of one page too many, is in its status.
console.log(`getting ${PAGES + 1} pages`);
const copies = Array.from({ length: PAGES + 1 }, () => store.alloc(PAGE_BYTES));
const gets = await poll(copies.map((bytes, page) => store.asyncGet(pageKey(page), bytes)));
for (const [page, { error, bytesRead }] of gets.entries()) {
  if (error) console.log(`page ${page}: ${error.code}`);
  else console.log(`page ${page}: ${bytesRead} bytes, equal: ${copies[page].equals(pages[page])}`);
}

await store.close();
