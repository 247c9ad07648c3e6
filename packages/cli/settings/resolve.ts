// Gives each of a command's settings its value: from a flag, a variable, the config file or the
// default, in that order. One environment and one file can serve every command, so what is meant for
// another command is ignored, whether that shows in the name or only in the value: TORTE_NVMEOF is a
// count to `put` and a URL to `provider`. A name or a value that no command takes is an error.
import { messageOf } from '../../runtime/errors';
import type { ConfigEntry } from './config-file';
import { nearest } from './nearest';
import { flagOf, keyOf, SETTINGS, settingsOf, variableOf } from './table';
import type { CommandName, Setting, SettingsOf } from './table';
import { showName } from '../terminal/text';
import { UsageError } from '../../runtime/usage-error';

export const CONFIG_VARIABLE = 'TORTE_CONFIG';
/** Read by the engine's loader, not by the command line. */
const ADDON_VARIABLE = 'TORTE_ADDON';
/** A client's token. It is no setting, so that it can never be a flag. */
const TOKEN_VARIABLE = 'TORTE_TOKEN';
/** Kubernetes sets these in every pod, for each service whose name starts with "torte". */
const SERVICE_LINK = /_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_\w+)?)$/;

const NAMES = [...new Set(SETTINGS.map((setting) => setting.name))];
const VARIABLES = [...NAMES.map(variableOf), CONFIG_VARIABLE, TOKEN_VARIABLE];

type Value = ConfigEntry['value'];

export interface Sources {
  flags: Record<string, string | boolean | undefined>;
  env: NodeJS.ProcessEnv;
  config: ConfigEntry[];
}

/** A setting as the user wrote it. */
export interface Given {
  setting: Setting;
  text: string;
  /** The flag, the variable, or the file and line. */
  origin: string;
}

export interface Resolved<C extends CommandName> {
  settings: SettingsOf<C>;
  given: Given[];
}

/** What a command is run with. */
export interface Invocation<C extends CommandName> extends Resolved<C> {
  operands: string[];
}

export function resolveSettings<C extends CommandName>(command: C, sources: Sources): Resolved<C> {
  checkVariables(sources.env);
  const config = byName(sources.config);
  const settings: Record<string, unknown> = {};
  const given: Given[] = [];
  for (const setting of settingsOf(command)) {
    const { name, type } = setting;
    const found = find(setting, sources, config.get(name));
    if (found) {
      given.push(found);
      settings[name] = type.parse(found.text);
    } else if (setting.default !== undefined) {
      settings[name] = type.parse(setting.default);
    } else if (setting.required) {
      throw new UsageError(`${command} needs ${flagOf(name)} ${type.placeholder}: ${setting.help}`);
    }
  }
  return { settings: settings as SettingsOf<C>, given };
}

/** With `toSecretVariables`, the flags that give a child process the same values. */
export function toFlags(given: Given[]): string[] {
  return given.flatMap(({ setting: { name, type }, text }) => {
    if (type.secretIn?.(text)) return [];
    if (type.placeholder) return [`${flagOf(name)}=${text}`];
    return type.parse(text) ? [flagOf(name)] : [];
  });
}

/** Every user can read a process's flags, and only its owner its environment. */
export function toSecretVariables(given: Given[]): NodeJS.ProcessEnv {
  const secret = given.filter(({ setting, text }) => setting.type.secretIn?.(text));
  return Object.fromEntries(secret.map(({ setting, text }) => [variableOf(setting.name), text]));
}

/** The environment for a child process that is to go by its flags alone. */
export function withoutSettings(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).filter(([name]) => !VARIABLES.includes(name)));
}

/** The first value that is meant for this setting. Its text is valid. */
function find(setting: Setting, sources: Sources, entry?: ConfigEntry): Given | undefined {
  const flag = sources.flags[setting.name];
  if (flag !== undefined) return fromFlag(setting, String(flag));
  const variable = variableOf(setting.name);
  const text = sources.env[variable];
  const found = text ? fromShared(setting, text, variable) : undefined;
  return found ?? (entry && fromShared(setting, entry.value, `${entry.place}: ${entry.key}`));
}

function fromFlag(setting: Setting, text: string): Given {
  const origin = flagOf(setting.name);
  const instead = setting.type.secretIn?.(text);
  const problem = instead
    ? `a password here shows in "ps": give ${instead}`
    : problemWith(setting, text);
  if (problem !== undefined) throw new UsageError(`${origin}: ${problem}`);
  return { setting, text, origin };
}

/** Reads a variable or a key of the file, which every command with a setting of that name sees. */
function fromShared(setting: Setting, value: Value, origin: string): Given | undefined {
  const problem = problemWith(setting, value);
  if (problem === undefined) return { setting, text: textOf(value), origin };

  const others = SETTINGS.filter(
    (other: Setting) => other.name === setting.name && other !== setting,
  );
  if (others.every((other) => problemWith(other, value) !== undefined))
    throw new UsageError(`${origin}: ${problem}${otherMeaning(setting, others, value)}`);
  // Of a client's "tcp,nvmeof" a provider keeps "tcp": ignoring it all would allow every transport.
  const items = setting.type.isList ? textOf(value).split(',') : [];
  const usable = items.filter((item) => problemWith(setting, item) === undefined);
  return usable.length > 0 ? { setting, text: textOf(usable), origin } : undefined;
}

/** A mistyped value may have been meant for another command, so the error says what that one takes. */
function otherMeaning(setting: Setting, others: Setting[], value: Value): string {
  const formOf = ({ type }: Setting) => (type.isList ? 'list' : type.placeholder);
  const other = others.find((each) => formOf(each) !== formOf(setting));
  return other ? `; and for "torte ${other.commands[0]}", ${problemWith(other, value)}` : '';
}

function problemWith({ type }: Setting, value: Value): string | undefined {
  if (Array.isArray(value) && !type.isList) return 'takes one value, not a list';
  try {
    type.parse(textOf(value));
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

const textOf = (value: Value): string => (Array.isArray(value) ? value.join(',') : value);

function checkVariables(env: NodeJS.ProcessEnv): void {
  const known = [...VARIABLES, ADDON_VARIABLE];
  for (const [name, value] of Object.entries(env)) {
    if (!name.startsWith('TORTE_') || !value || known.includes(name)) continue;
    if (SERVICE_LINK.test(name) || (name.endsWith('_PORT') && /^(tcp|udp|sctp):/.test(value)))
      continue;
    throw new UsageError(
      `unknown setting ${showName(name)}: did you mean ${nearest(name, known)}?`,
    );
  }
}

/** `min-version`, `min_version` and `minVersion` are one key. */
function byName(entries: ConfigEntry[]): Map<string, ConfigEntry> {
  const fold = (key: string) => key.replace(/[-_]/g, '').toLowerCase();
  const found = new Map<string, ConfigEntry>();
  for (const entry of entries) {
    const name = NAMES.find((known) => fold(known) === fold(entry.key));
    if (!name) {
      const suggestion = nearest(entry.key.toLowerCase(), NAMES.map(keyOf));
      throw new UsageError(
        `${entry.place}: unknown setting ${showName(entry.key)}: did you mean ${suggestion}?`,
      );
    }
    const earlier = found.get(name);
    if (earlier)
      throw new UsageError(`${entry.place}: ${entry.key} is also set at ${earlier.place}`);
    found.set(name, entry);
  }
  return found;
}
