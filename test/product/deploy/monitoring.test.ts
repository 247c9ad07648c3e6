import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parse } from 'yaml';
import { ROOT } from '../../testing';
import { ALERTS, MONITORING, PANEL_QUERIES } from './testing/queries';

function promtool(...args: string[]) {
  const { status, stdout, stderr } = spawnSync('promtool', args, {
    cwd: MONITORING,
    encoding: 'utf8',
  });
  return status === 0 ? 'accepted' : `refused: ${stdout}${stderr}`;
}

const dir = mkdtempSync(join(tmpdir(), 'torte-test-'));
afterAll(() => rmSync(dir, { recursive: true }));

function written(value: object): string {
  writeFileSync(join(dir, 'file.yaml'), JSON.stringify(value));
  return join(dir, 'file.yaml');
}

test('promtool accepts the rules and the scrape configuration', () => {
  expect(promtool('check', 'rules', '--lint-fatal', 'alerts.yaml')).toBe('accepted');
  const config = parse(readFileSync(join(MONITORING, 'prometheus.yaml'), 'utf8'));
  // Debian builds Prometheus without discovery for Kubernetes.
  delete config.scrape_configs[0].kubernetes_sd_configs;
  expect(promtool('check', 'config', '--syntax-only', written(config))).toBe('accepted');
});

test('each alert fires on its fault and not before, and is in the manual', () => {
  expect(promtool('test', 'rules', 'alerts.test.yaml')).toBe('accepted');
  const cases = readFileSync(join(MONITORING, 'alerts.test.yaml'), 'utf8');
  const manual = readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8');
  for (const { alert } of ALERTS) {
    expect(cases).toContain(`- alertname: ${alert}\n`);
    expect(manual).toContain(`\`${alert}\``);
  }
});

test("every panel's query parses", () => {
  const check = (queries: string[]) => {
    const rules = queries.map((expr, at) => ({ record: `panel_${at}`, expr }));
    return promtool('check', 'rules', written({ groups: [{ name: 'panels', rules }] }));
  };
  expect(check(PANEL_QUERIES)).toBe('accepted');
  expect(check([`${PANEL_QUERIES[0]})`])).toMatch(/parse error/);
});
