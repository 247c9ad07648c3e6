// The PromQL in the alert rules and the Grafana dashboard.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { DEPLOY } from './manifests';

interface Alert {
  alert: string;
  expr: string;
}

export const MONITORING = join(DEPLOY, 'monitoring');
const read = (name: string): unknown => parse(readFileSync(join(MONITORING, name), 'utf8'));

export const ALERTS = (read('alerts.yaml') as { groups: { rules: Alert[] }[] }).groups.flatMap(
  ({ rules }) => rules,
);

export const PANEL_QUERIES = (
  read('grafana.json') as { panels: { targets: { expr: string }[] }[] }
).panels
  .flatMap(({ targets }) => targets)
  .map(({ expr }) => expr.replaceAll('$__rate_interval', '1m').replaceAll('$namespace', 'torte'));

/** Prometheus adds these labels itself. */
const TARGET_LABELS = ['job', 'namespace', 'instance'];

/** The metrics, and the labels matched on them, that `query` names and `exposition` lacks. */
export function unknownNames(query: string, exposition: string): string[] {
  const lines = exposition.split('\n');
  return [...query.matchAll(/\b((?:torte|process|nodejs)_\w+)(?:\{([^}]*)\})?/g)].flatMap(
    ([, metric, matchers = '']) => {
      const series = lines.filter((line) => /^\w+/.exec(line)?.[0] === metric);
      if (series.length === 0) return [metric];
      return [...matchers.matchAll(/(\w+)(=~|!~|!=|=)"([^"]*)"/g)]
        .filter(([, label, operator, value]) => {
          const wanted = operator === '=' ? `${label}="${value}"` : `${label}="`;
          return !TARGET_LABELS.includes(label) && !series.some((line) => line.includes(wanted));
        })
        .map(([matcher]) => `${metric}{${matcher}}`);
    },
  );
}
