// `npm run screenshot`: remakes docs/dashboard.png from a real cluster that has run for a minute.

import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ROOT, withCluster } from '../../testing';
import { launchChromium } from './testing/browser';
import { CHECKPOINT, startShowcase } from './testing/showcase';

const PICTURE = join(ROOT, 'docs/dashboard.png');
const CHARTED_MS = 68_000;

void withCluster({ master: false }, async (cluster) => {
  const { url, stop } = await startShowcase(cluster);
  const browser = await launchChromium();
  try {
    await sleep(CHARTED_MS);
    const page = await browser.newPage({ viewport: { width: 1200, height: 800 } });
    await page.goto(`${url}?${new URLSearchParams({ key: CHECKPOINT })}`);
    await page.getByLabel('1 min', { exact: true }).check();
    await page.locator('.shard-map').first().waitFor();
    await page.screenshot({ path: PICTURE, fullPage: true });
    console.log(PICTURE);
  } finally {
    await browser.close();
    await stop();
  }
});
