// Prints docs/settings.md from the table of settings.
import { flagOf, SETTINGS, variableOf } from './table';
import type { Setting } from './table';

const INTRODUCTION = `# Settings

<!-- Generated from packages/cli/settings/table.ts by "npm run generate". -->

A setting comes from its flag, its variable or the file named by \`--config\` (or \`TORTE_CONFIG\`),
in that order. An unknown one is an error that suggests the nearest. A variable or a key that belongs
to another command is ignored, so one file can serve several. An empty variable counts as unset.

A few names mean different things to different commands. \`TORTE_NVMEOF=1\` is a replica count for
\`put\`, and \`TORTE_NVMEOF=tcp://…\` is a namespace for \`provider\`.
\`disk\` and \`flush\` have two meanings as well.
A command ignores a variable or a key whose value only another command takes, and goes on to the file
or the default. From a list of transports it takes those that it supports. A benchmark that starts its own
cluster ignores a \`master\` or a \`transport\` that it cannot use. A value that no command takes is an
error, and so is a flag that its own command cannot use.

The file is one flat map in YAML or JSON, in UTF-8 or UTF-16, of at most 1 MiB. Its keys are the
flags without their leading dashes; \`log_level\` and \`logLevel\` work too. Relative paths start from
the working directory.

\`\`\`yaml
master: 10.0.0.1:7400
memory: 64GiB
transport: [shm, tcp]
\`\`\`

| Value | Examples |
|---|---|
| \`SIZE\` | \`4GiB\`, \`4Gi\`, \`4g\`, \`4 gb\`, \`1.5G\`, \`65536\`; all units are powers of 1,024 |
| \`DURATION\` | \`500ms\`, \`10s\`, \`2m\`, \`1h30m\`; the unit is required |
| \`ADDR\` | \`127.0.0.1:7400\`, \`cache-1:7400\`, \`[::1]:7400\` |
| a switch | the bare flag; elsewhere \`true\`, \`yes\`, \`on\`, \`1\` or \`false\`, \`no\`, \`off\`, \`0\` |

\`TORTE_ADDON\` is not a setting: it names another build of the native engine to load.

## All settings

| Flag | Variable | Commands | Meaning | Default |
|---|---|---|---|---|`;

function row(setting: Setting): string {
  const { name, type, commands, help, required, otherwise } = setting;
  const cells = [
    `\`${[flagOf(name), type.placeholder].join(' ').trim()}\``,
    `\`${variableOf(name)}\``,
    commands.join(', '),
    help,
    required ? 'required' : setting.default ? `\`${setting.default}\`` : (otherwise ?? ''),
  ];
  return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
}

console.log([INTRODUCTION, ...SETTINGS.map(row)].join('\n'));
