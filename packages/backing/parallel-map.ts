// An asynchronous map with a limit on concurrency.

const LANES = 32;

/** Maps a bounded number of items at a time, and starts no more after a failure. */
export async function parallelMap<Item, Result>(
  items: readonly Item[],
  map: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  let next = 0;
  const lane = async () => {
    try {
      for (let index; (index = next++) < items.length;) results[index] = await map(items[index]);
    } finally {
      next = items.length;
    }
  };
  await Promise.all(Array.from({ length: LANES }, lane));
  return results;
}
