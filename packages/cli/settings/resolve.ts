// Gives each of a command's settings its value: from a flag, a variable, the config file or the
// default, in that order. One environment and one file can serve every command, so a setting that
// belongs to another command is ignored; one that belongs to none is an error.
import { messageOf } from '../../protocol/errors';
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
      const instead = found.origin === flagOf(name) && type.secretIn?.(found.text);
      if (instead)
        throw new UsageError(`${found.origin}: a password here shows in "ps": give ${instead}`);
      try {
        settings[name] = type.parse(found.text);
      } catch (error) {
        throw new UsageError(`${found.origin}: ${messageOf(error)}`);
      }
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

function find(setting: Setting, sources: Sources, entry?: ConfigEntry): Given | undefined {
  const flag = sources.flags[setting.name];
  if (flag !== undefined) return { setting, text: String(flag), origin: flagOf(setting.name) };
  const variable = variableOf(setting.name);
  const text = sources.env[variable];
  if (text) return { setting, text, origin: variable };
  if (!entry) return undefined;
  const origin = `${entry.place}: ${entry.key}`;
  if (typeof entry.value === 'string') return { setting, text: entry.value, origin };
  if (!setting.type.isList) throw new UsageError(`${origin}: takes one value, not a list`);
  return { setting, text: entry.value.join(','), origin };
}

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
