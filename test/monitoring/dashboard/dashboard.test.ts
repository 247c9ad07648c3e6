// The dashboard of real clusters, in Chromium.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import type { Overview } from '../../../services/master/dashboard/page/api';
import { Cluster, freeAddress, until, withCluster, type Store } from '../../testing';
import { startEtcd } from '../../testing/third-party/etcd';
import { launchChromium } from './testing/browser';

const MiB = 2 ** 20;
const MARKUP = '<img src=x onerror=alert(1)>';

let browser: Browser;
let complaints: string[] = [];
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());
afterEach(async () => {
  const found = complaints;
  await Promise.all(browser.contexts().map((context) => context.close()));
  complaints = [];
  expect(found).toEqual([]);
});

/** Whatever the page throws, logs as an error, or asks of another origin fails the test. */
async function open(
  url: string,
  options: BrowserContextOptions = {},
  excused?: RegExp,
): Promise<Page> {
  const page = await (await browser.newContext(options)).newPage();
  const complain = (text: string) => excused?.test(text) || complaints.push(text);
  page.on('pageerror', (error) => complain(error.message));
  page.on('console', (message) => message.type() === 'error' && complain(message.text()));
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) complain(request.url());
  });
  await page.goto(url);
  return page;
}

const sees = (page: Page, selector: string, text: string | RegExp) =>
  page.locator(selector, { hasText: text }).first().waitFor();
const linkTo = (url: string, key: string) => `${url}?${new URLSearchParams({ key })}`;

async function lookUp(page: Page, key: string): Promise<void> {
  await page.getByLabel('Key', { exact: true }).fill(key);
  await page.keyboard.press('Enter');
}

async function addMaster(cluster: Cluster, flags: string[] = []): Promise<string> {
  const http = await freeAddress();
  await cluster.addMaster({ flags: ['--http', http, ...flags] });
  return `http://${http}/`;
}

describe('a cluster of three providers', () => {
  const cluster = new Cluster({ master: false, lease: '4s' });
  let url: string;
  let store: Store;
  beforeAll(async () => {
    cluster.shared = true;
    url = await addMaster(cluster);
    await Promise.all([
      cluster.addProvider({ name: 'a', flags: ['--disk', `${cluster.dir}/ssd:64MiB`] }),
      cluster.addProvider({ name: 'b' }),
      cluster.addProvider({
        name: MARKUP,
        flags: ['--host', '<b>h</b>', '--zone', 'z\u202e&amp;'],
      }),
    ]);
    store = await cluster.connect({ transports: ['tcp'] });
    await store.put('striped', Buffer.alloc(40 * MiB), { dramReplicas: 2, nvmeofReplicas: 1 });
  });
  afterAll(() => cluster.stop());

  test('its health, capacity and traffic are shown', async () => {
    const page = await open(url);
    await sees(page, '#banner h2', 'Healthy');
    expect(await page.innerText('#dram p')).toBe('80 MiB of 192 MiB · 41.6%');
    expect(await page.innerText('#ssd strong')).toBe('40 MiB');
    expect(await page.innerText('#objects strong')).toBe('1');

    await until(async () => {
      await Promise.allSettled([store.get('striped', { length: 4096 }), store.get('absent')]);
      return /^(4\d|5\d)(\.\d)?%$/.test(await page.innerText('#hit-ratio strong'));
    });
    await sees(page, '#throughput .legend', /TCP [1-9][\d.]* [KM]iB\/s/);
    await sees(page, '#operations .legend', /get (?!0\/s)[\d.]+k?\/s/);
    await sees(page, '#latency .legend', /get p99 [\d.]+ (µs|ms|s)/);
    expect(await page.innerText('#throughput .legend')).not.toContain('RDMA');

    await page.locator('#operations .plot').press('ArrowLeft');
    await sees(page, '#operations .headline', /at \d\d:\d\d:\d\d/);
  });

  test('a look-up draws each shard where stat says it is, and is no hit or miss', async () => {
    const { blocks } = (await store.stat('striped', { blocks: true }))!;
    const reads = async () => (await store.status()).cache;
    const before = await reads();
    const page = await open(url);
    await lookUp(page, 'striped');
    await page.locator('.shard-map.ssd').waitFor();
    const drawn: string[] = [];
    for (const tier of ['dram', 'ssd']) {
      for (const lane of await page.locator(`.shard-map.${tier} .holder`).all()) {
        const provider = await lane.locator('bdi').textContent();
        const lefts = await lane
          .locator('rect')
          .evaluateAll((all) => all.map((r) => r.getAttribute('x')!));
        drawn.push(...lefts.map((x) => `${tier} ${provider} ${Math.round(parseFloat(x) * 0.4)}`));
      }
    }
    expect(drawn).toHaveLength(120);
    const stated = blocks!.map(
      ({ tier, provider, offset }) => `${tier} ${provider} ${offset / MiB}`,
    );
    expect(drawn.sort()).toEqual(stated.sort());
    expect(page.url()).toBe(linkTo(url, 'striped'));

    await lookUp(page, 'absent');
    await sees(page, '#object', 'No such key');
    await page.goBack();
    await sees(page, '#object', '40 shards of 1 MiB');
    expect(await reads()).toEqual(before);
  });

  test('markup and control characters in keys and names stay text', async () => {
    const key = `${MARKUP}\u202egnp\n&x=%41#`;
    await store.put(key, Buffer.alloc(0));
    const page = await open(linkTo(url, key));
    await sees(page, '#object', 'The object is empty');
    expect(await page.textContent('#object-key')).toBe(`${MARKUP}U+202EgnpU+000A&x=%41#`);
    await page.getByLabel('Filter providers').fill('onerror');
    await sees(page, '#provider-rows', 'onerror');
    const texts = await page.locator('#provider-rows bdi').allTextContents();
    expect(texts).toEqual([MARKUP, '<b>h</b>', 'zU+202E&amp;']);
    expect(await page.locator('main img, table b').count()).toBe(0);
  });

  test('failing operations are a problem, with their code', async () => {
    const page = await open(url);
    await until(async () => {
      await store.put('k', Buffer.alloc(1), { dramReplicas: 4 }).catch(() => {});
      return /operations are failing\s*NOT_ENOUGH_PROVIDERS/.test(await page.innerText('#banner'));
    });
  });

  test('a key that is too long is refused with the reason', async () => {
    const page = await open(linkTo(url, 'k'.repeat(1025)), {}, /status of 400/);
    await sees(page, '#object-verdict', 'the limit is 1024');
  });

  test('a thousand providers fit a phone, a page at a time', async () => {
    const page = await open(linkTo(url, 'striped'), { viewport: { width: 360, height: 700 } });
    const overview = (await (await fetch(`${url}api/overview`)).json()) as Overview;
    const [model] = overview.cluster!.providers;
    overview.samples = [];
    overview.cluster!.providers = Array.from({ length: 1000 }, (_, n) => ({
      ...model,
      name: `p${n}`,
      host: 'h'.repeat(255),
      state: n === 777 ? 'lost' : 'alive',
    }));
    await page.route('**/api/overview*', (route) => route.fulfill({ json: overview }));
    await sees(page, '#page-range', '1–10 of 1,000');
    const first = page.locator('#provider-rows bdi').first();
    expect(await first.textContent()).toBe('p777');
    await page.getByRole('button', { name: 'Next' }).press('Enter');
    expect(await first.textContent()).toBe('p9');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });

  test('a killed provider is named, in the health and in the look-up', async () => {
    const page = await open(url);
    await sees(page, '#banner h2', 'Healthy');
    await cluster.providers.find(({ name }) => name === 'a')!.kill();
    await sees(page, '#banner li', /1 provider does not answer a[A-Z ]/);
    await sees(page, '#provider-rows tr:first-child', /^a.*quiet/);
    expect(await page.title()).toBe('Degraded · Torte');
    await lookUp(page, 'striped');
    await sees(page, '.shard-map.ssd .holder', /^aquiet/);
    await sees(page, '.shard-map.ssd .copies', /0$/);
  });
});

test('a provider that advertises a dead port comes first, with the path and the remedy', () =>
  withCluster({ master: false }, async (cluster) => {
    const url = await addMaster(cluster);
    const dead = await freeAddress();
    await Promise.all([
      cluster.addProvider({ name: '0' }),
      cluster.addProvider({ name: `z${MARKUP}\u202e`, flags: ['--data-advertise', dead] }),
    ]);
    const page = await open(url);
    await sees(page, '#banner li', /path from providers z<img.*U\+202E.*--data-advertise/);
    await sees(page, '#provider-rows tr:first-child', /^z<img.*impaired/);
    await sees(page, '.path-problem', new RegExp(`^Path: providers.*z<img.*Remedy: make ${dead}`));
    expect(await page.title()).toBe('Degraded · Torte');
    expect(await page.locator('body img[src=x]').count()).toBe(0);
    expect(await page.textContent('body')).not.toContain('\u202e');
    await page.setViewportSize({ width: 360, height: 700 });
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  }));

test('with a token as the password, it outlasts a restart of an empty Master', () =>
  withCluster({ master: false }, async (cluster) => {
    const [file, password] = [join(cluster.dir, 'tokens'), 'a-token-for-looking-and-no-more'];
    writeFileSync(file, `monitor ${password}\n`, { mode: 0o600 });
    const url = await addMaster(cluster, ['--token-file', file]);
    for (const path of ['', 'main.js', 'api/overview', 'api/key?key=k']) {
      expect((await fetch(url + path)).status).toBe(401);
    }
    const httpCredentials = { username: 'anyone', password };
    const page = await open(url, { httpCredentials }, /net::ERR_(CONNECTION|EMPTY)_/);
    await sees(page, '#banner', 'No provider can take objects');
    await sees(page, '#provider-rows', 'No provider has joined yet');
    await sees(page, '#throughput', 'No bytes have moved');

    await cluster.master.kill();
    await sees(page, '#banner', /No connection.*The figures below are from/);
    await cluster.master.start();
    await sees(page, '#restart', 'The Master restarted');
    await sees(page, '#connection', 'Live');
  }));

test('a standby names the leader, and shows the cluster once it has taken over', () =>
  withCluster({ master: false }, async (cluster) => {
    const flags = ['--etcd', (await startEtcd(cluster)).urls];
    await addMaster(cluster, flags);
    const page = await open(await addMaster(cluster, flags));
    await sees(page, '#banner', `the leader is at ${cluster.masters[0].address}`);
    expect(await page.isVisible('#charts')).toBe(false);
    await cluster.masters[0].kill('SIGTERM');
    await sees(page, '#connection', `leader ${cluster.masters[1].address}`);
    expect(await page.isVisible('#charts')).toBe(true);
  }));
