import { Scenario } from '../testing/scenario';

function start(count: number) {
  const s = new Scenario();
  s.provider('p');
  const client = s.client();
  const keys = Array.from({ length: count }, (_, n) => `a/${n}`);
  for (const key of keys) client.put(key, 1);
  return { s, client, keys };
}

test('pages give each lasting key once while others come and go', () => {
  const { s, client, keys } = start(300);
  const doomed = keys.filter((_, n) => n % 3 === 0);
  const lasting = keys.filter((_, n) => n % 3 !== 0);
  const seen: string[] = [];
  let cursor: Buffer | undefined;
  for (let turn = 0; cursor?.length !== 0; turn++) {
    const page = s.listPage(cursor, 7, 'a/');
    expect(page.keys.length).toBeLessThanOrEqual(7);
    seen.push(...page.keys);
    cursor = page.cursor;
    client.del(doomed[(turn * 37) % doomed.length]);
    client.put(lasting[(turn * 53) % lasting.length], 3_000_000);
    for (const prefix of ['a', 'b']) client.put(`${prefix}/new${turn}`, 1);
  }
  expect(seen.filter((key) => lasting.includes(key)).sort()).toEqual(lasting.toSorted());
  expect(seen.filter((key) => !key.startsWith('a/'))).toEqual([]);
});

test("another leader's cursor is refused, and so is one that List never gave", () => {
  const { s } = start(3);
  const { cursor } = s.listPage(undefined, 1);
  s.failOver();
  expect(() => s.listPage(cursor)).toThrow('list again');
  expect(() => s.listPage(Buffer.from('x'))).toThrow('not a cursor');
});
