// `torte doctor`: checks this machine, and prints each finding with its fix.
import type { Invocation } from '../settings/resolve';
import { examineCredentials } from '../doctor/credentials';
import { examine } from '../doctor/examine';
import type { Finding } from '../doctor/finding';
import { THIS_MACHINE } from '../doctor/this-machine';
import { escapeControls, formatTable, toJson } from '../terminal/text';

export async function run({ settings }: Invocation<'doctor'>): Promise<void> {
  const findings = [
    ...(await examine(THIS_MACHINE, settings.shmDir)),
    ...examineCredentials(settings),
  ];
  const broken = findings.filter(({ state }) => state === 'broken').map(({ check }) => check);
  if (settings.json) console.log(toJson({ ok: broken.length === 0, findings }));
  else console.log(formatTable(findings.flatMap(toRows)));
  if (broken.length > 0) throw new Error(`this machine cannot run Torte: fix ${broken.join(', ')}`);
}

function toRows({ state, check, detail, fix }: Finding): string[][] {
  const rows = [[state, check, escapeControls(detail)]];
  return fix ? [...rows, ['', '', `fix: ${escapeControls(fix)}`]] : rows;
}
