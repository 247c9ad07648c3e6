import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Metric } from '../../packages/monitoring/metric';
import { SERVER_METRICS } from '../../packages/monitoring/serve';
import { PROVIDER_METRICS } from '../../services/bufprovider/monitoring';
import { COUNTED_METRICS } from '../../services/master/monitoring/metrics-counted';
import { LEADER_METRICS } from '../../services/master/monitoring/metrics-leader';

const manual = readFileSync(join(__dirname, '../../docs/monitoring.md'), 'utf8');

test.each<[string, readonly Metric<never>[]]>([
  ['Every server', SERVER_METRICS],
  ['Every Master', COUNTED_METRICS],
  ['The leader', LEADER_METRICS],
  ['A provider', PROVIDER_METRICS],
])('the manual lists the metrics of "%s" as they are declared', (heading, metrics) => {
  const [section] = manual.split(`\n### ${heading}\n`)[1].split('\n#');
  const rows = section.split('\n').filter((line) => line.startsWith('| `'));
  expect(rows.map((row) => row.replace(/ +/g, ' '))).toEqual(
    metrics.map(({ name, type, labels = [], help }) =>
      `| \`${name}\` | ${type} | ${labels.join(', ')} | ${help} |`.replace(/ +/g, ' '),
    ),
  );
});
