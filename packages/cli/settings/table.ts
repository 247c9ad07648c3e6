// Every setting, declared once. Flags, TORTE_* variables, config keys, help, docs/settings.md and
// the type that a command receives all come from this table.
//
// A name appears twice only where it means something else to another command. Such rows share one
// variable, so a text that two of them accept must have the same value in both. A row that names
// both `up` and a server is passed on by `up` to that server.
import type * as type from './types';
import { ACCESS_SETTINGS } from './rows/access';
import { CLIENT_SETTINGS } from './rows/client';
import { MONITORING_SETTINGS } from './rows/monitoring';
import { LIMIT_SETTINGS } from './rows/limits';
import { SERVER_SETTINGS } from './rows/server';
import { SERVICE_SETTINGS } from './rows/services';

export interface Setting {
  /** In camel case: `minVersion` is --min-version and TORTE_MIN_VERSION. */
  name: string;
  type: type.SettingType<unknown>;
  commands: readonly string[];
  help: string;
  /** Written as a user would write it. */
  default?: string;
  /** Says what happens without the setting, where that is not a fixed value. */
  otherwise?: string;
  required?: true;
}

export const SETTINGS = [
  ...SERVER_SETTINGS,
  ...MONITORING_SETTINGS,
  ...ACCESS_SETTINGS,
  ...SERVICE_SETTINGS,
  ...LIMIT_SETTINGS,
  ...CLIENT_SETTINGS,
] as const satisfies readonly Setting[];

type Row = (typeof SETTINGS)[number];

export type CommandName = Row['commands'][number];

type RowOf<C, R = Row> = R extends Row ? (C extends R['commands'][number] ? R : never) : never;

/** The values that command C receives. Durations are in milliseconds and sizes in bytes. */
export type SettingsOf<C extends CommandName> = {
  [R in RowOf<C> as R['name']]:
    | ReturnType<R['type']['parse']>
    | (R extends { default: string } | { required: true } ? never : undefined);
};

export function settingsOf(command: string): Setting[] {
  return SETTINGS.filter((setting: Setting) => setting.commands.includes(command));
}

export const keyOf = (name: string) => name.replace(/[A-Z]/g, (c) => `-${c.toLowerCase()}`);
export const flagOf = (name: string) => `--${keyOf(name)}`;
export const variableOf = (name: string) =>
  `TORTE_${keyOf(name).replaceAll('-', '_').toUpperCase()}`;
