// Turns the tables of commands and settings into a parser, and runs the command that was asked for.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { Command, CommanderError, Option } from 'commander';
import { packageVersion } from '../runtime/package-version';
import { COMMANDS } from './commands/index';
import { EXIT } from './process/failure';
import { flagOf, settingsOf } from './settings/table';
import type { CommandName, Setting } from './settings/table';
import { CONFIG_VARIABLE, resolveSettings } from './settings/resolve';
import type { Sources } from './settings/resolve';
import { escapeControls } from './terminal/text';
import { UsageError } from '../runtime/usage-error';

const FOOTER = `
Examples:
  torte up --detach
  echo hello | torte put greeting -
  torte get greeting
  torte down

A setting comes from its flag, its variable (--master is TORTE_MASTER) or --config FILE.
Exit codes: 0 success, 1 failure, 2 wrong usage, 3 missing key.`;

/** Resolves with the exit code, or rejects with what made the command fail. */
export async function runProgram(args: string[]): Promise<number> {
  checkEncoding(args);
  const program = new Command('torte')
    .description('An object store that pools the memory of many machines.')
    .version(packageVersion())
    .addHelpText('after', FOOTER)
    .showHelpAfterError('Add --help for usage and examples.')
    .configureOutput({
      outputError: (text, write) => {
        // The value of a guessed flag, such as --token=, may be a secret.
        const redacted = text.replace(/^(error: unknown option '--[^=']*)=.*'/s, "$1'");
        write(redacted.replace(/^error/, 'torte').replace(/[^\n]+/g, escapeControls));
      },
    })
    .exitOverride();
  for (const name of Object.keys(COMMANDS) as CommandName[]) declare(program, name);
  try {
    await program.parseAsync(args, { from: 'user' });
    return EXIT.success;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    return error.exitCode === 0 ? EXIT.success : EXIT.usage;
  }
}

function declare<C extends CommandName>(program: Command, name: C): void {
  const declaration = COMMANDS[name];
  const command = program.command(name).description(declaration.summary);
  for (const [operand, help] of Object.entries(declaration.operands ?? {})) {
    command.argument(operand, help);
  }
  for (const setting of settingsOf(name)) command.addOption(toOption(setting));
  command.option('--config <FILE>', 'read settings from a YAML or JSON file');
  command.addHelpText('after', `\nExamples:\n  ${declaration.examples.join('\n  ')}`);
  command.action(async () => {
    const flags = command.opts<Sources['flags'] & { config?: string }>();
    const file = flags.config ?? (process.env[CONFIG_VARIABLE] || undefined);
    const config =
      file === undefined ? [] : (await import('./settings/config-file.js')).readConfigFile(file);
    const resolved = resolveSettings(name, { flags, env: process.env, config });
    const { run } = await declaration.load();
    await run({ ...resolved, operands: command.args });
  });
}

function toOption(setting: Setting): Option {
  const { placeholder } = setting.type;
  if (!placeholder) return new Option(flagOf(setting.name), setting.help);
  const fallback = setting.default ?? setting.otherwise;
  const note = setting.required ? ' (required)' : fallback ? ` (default: ${fallback})` : '';
  const option = new Option(`${flagOf(setting.name)} <${placeholder}>`, setting.help + note);
  if (!setting.type.repeats) return option;
  return option.argParser((text, earlier?: string) => (earlier ? `${earlier},${text}` : text));
}

/** Node turns every invalid byte into U+FFFD, which would make different keys one key. */
function checkEncoding(args: string[]): void {
  if (args.some((arg) => arg.includes('\ufffd')) && !isUtf8(readFileSync('/proc/self/cmdline'))) {
    throw new UsageError('an argument is not valid UTF-8: convert it, for example with iconv');
  }
}
