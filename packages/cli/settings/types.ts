// The kinds of value that a setting can have. Each is read from text, so that a flag, a variable
// and a config file accept exactly the same spellings.
import { parseRedisUrl } from '../../backing/queue/redis-url';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseNvmeofUrl, type NvmeofSpec } from '../../../services/bufprovider/nvmeof/url';
import { checkBackingUrl } from '../../backing/backing-url';
import { parseAddress } from '../../runtime/address';
import { formatSize, parseSize } from '../../runtime/sizes';
import { nearest } from './nearest';
import { toJson } from '../terminal/text';

export interface SettingType<T> {
  /** What stands for the value in help. A switch has none. */
  placeholder?: string;
  /** Whether a config file may give a list. */
  isList?: boolean;
  /** Whether a repeated flag adds to the list. Otherwise the last one wins. */
  repeats?: boolean;
  /** If the text holds a secret, where to put that instead. Such a text is never a flag. */
  secretIn?(text: string): string | undefined;
  /** Throws an error that says what to write instead. */
  parse(text: string): T;
}

function refuse(text: string, expected: string): never {
  throw new Error(`${toJson(text)} is not ${expected}`);
}

export const onOff: SettingType<boolean> = {
  parse(text) {
    if (/^(true|yes|on|1)$/i.test(text.trim())) return true;
    return /^(false|no|off|0)$/i.test(text.trim()) ? false : refuse(text, 'true or false');
  },
};

export const label: SettingType<string> = {
  placeholder: 'NAME',
  parse: (text) => text.trim() || refuse(text, 'a name: give at least one character'),
};

export const path = (placeholder: string): SettingType<string> => ({
  placeholder,
  parse: (text) => (text ? resolve(text.replace(/^~(?=\/|$)/, homedir)) : refuse(text, 'a path')),
});

export const address: SettingType<string> = {
  placeholder: 'ADDR',
  parse(text) {
    parseAddress(text.trim());
    return text.trim();
  },
};

export const etcdUrl: SettingType<string> = {
  placeholder: 'URL',
  parse(text) {
    if (text.includes('@'))
      throw new Error('an etcd URL takes no login: give --etcd-user and --etcd-password-file');
    const match = /^(https?:\/\/)?((?:[\w.-]+|\[[\da-f:.]+\]):\d{1,5})\/?$/i.exec(text.trim());
    if (!match) refuse(text, 'an etcd URL: write one such as http://127.0.0.1:2379');
    parseAddress(match[2]);
    return `${(match[1] || 'http://').toLowerCase()}${match[2]}`;
  },
};

/** A plain path stands for its file: URL. */
export const backingUrl: SettingType<string> = {
  placeholder: 'URL',
  parse: (text) =>
    checkBackingUrl(
      /^\s*\w+:/.test(text) ? text.trim() : pathToFileURL(path('DIR').parse(text)).href,
    ),
};

/** Its error does not repeat the text, which may hold a password. */
export const redisUrl: SettingType<string> = {
  placeholder: 'URL',
  secretIn: (text) =>
    /:.*@/s.test(text.replace(/^\s*[\w+]+:\/\//, '')) ? '--redis-password-file' : undefined,
  parse(text) {
    const url = text.includes('://') ? text.trim() : `redis://${text.trim()}`;
    parseRedisUrl(url);
    return url;
  },
};

/** A host, with or without a port. The server that is given it checks it. */
export const hostOrAddress: SettingType<string> = { ...label, placeholder: 'ADDR' };

export const integer = (min: number, max = Number.MAX_SAFE_INTEGER): SettingType<number> => ({
  placeholder: 'N',
  parse(text) {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
    return value >= min && value <= max
      ? value
      : refuse(text, `a whole number from ${min} to ${max}`);
  },
});

export const size = (minBytes = 0): SettingType<number> => ({
  placeholder: 'SIZE',
  parse(text) {
    const bytes = parseSize(text);
    return bytes >= minBytes ? bytes : refuse(text, `enough: give ${formatSize(minBytes)} or more`);
  },
});

export const powerOfTwoSize = (minBytes: number, maxBytes: number): SettingType<number> => ({
  placeholder: 'SIZE',
  parse(text) {
    const bytes = parseSize(text);
    return bytes >= minBytes && bytes <= maxBytes && Number.isInteger(Math.log2(bytes))
      ? bytes
      : refuse(text, `a power of two from ${formatSize(minBytes)} to ${formatSize(maxBytes)}`);
  },
});

const UNIT_MS: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, h: 3600e3, d: 86400e3 };
const DURATION_PART = /(\d+(?:\.\d+)?|\.\d+)\s*(ms|s(?:ec)?|m(?:in)?|h|d)\s*/g;

/** Reads `500ms`, `10s` or `1m30s` as milliseconds. A bare number could be either, so is refused. */
function parseDurationMs(text: string): number {
  let totalMs = 0;
  const spelled = text.trim().toLowerCase();
  const rest = spelled.replace(DURATION_PART, (_, count: string, unit: string) => {
    totalMs += Number(count) * (UNIT_MS[unit] ?? UNIT_MS[unit[0]]);
    return '';
  });
  if (!spelled || rest)
    refuse(text, 'a duration: write one with its unit, such as 500ms, 10s or 2m');
  return Math.round(totalMs);
}

/** In milliseconds. The default ceiling is within what a timer can wait. */
export const duration = (min: string, max = '24d'): SettingType<number> => ({
  placeholder: 'DURATION',
  parse(text) {
    const ms = parseDurationMs(text);
    return ms >= parseDurationMs(min) && ms <= parseDurationMs(max)
      ? ms
      : refuse(text, `a duration from ${min} to ${max}`);
  },
});

export const oneOf = <const T extends string>(...choices: T[]): SettingType<T> => ({
  placeholder: choices.join('|'),
  parse(text) {
    const word = text.trim().toLowerCase();
    return (
      choices.find((choice) => choice === word) ??
      refuse(text, `one of ${choices.join(', ')}: did you mean ${nearest(word, choices)}?`)
    );
  },
});

export const listOf = <T>(item: SettingType<T>): SettingType<T[]> => ({
  placeholder: `${item.placeholder},…`,
  isList: true,
  parse: (text) => text.split(',').map((part) => item.parse(part)),
});

export const nvmeofUrls: SettingType<NvmeofSpec[]> = {
  placeholder: 'URL,…',
  isList: true,
  repeats: true,
  parse: (text) => text.split(/,(?=\s*\w+:\/\/)/).map(parseNvmeofUrl),
};

/** A comma ends an item only after its size, so a path may hold commas and colons. */
export const disks = (minBytes: number): SettingType<{ path: string; sizeBytes: number }[]> => ({
  placeholder: 'PATH:SIZE,…',
  isList: true,
  repeats: true,
  parse(text) {
    const items = text.split(/(?<=:\s*[\d.]+\s*[a-z]*\s*),\s*/i).map((item) => {
      const colon = item.lastIndexOf(':');
      if (colon < 1) refuse(item, 'PATH:SIZE: write one such as /mnt/ssd/torte.disk:100GiB');
      const sizeBytes = size(minBytes).parse(item.slice(colon + 1));
      return { path: path('PATH').parse(item.slice(0, colon)), sizeBytes };
    });
    const paths = items.map((item) => item.path);
    const twice = paths.find((each, index) => paths.indexOf(each) < index);
    if (twice) throw new Error(`${toJson(twice)} is given twice: give each disk once`);
    return items;
  },
});
