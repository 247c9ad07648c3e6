import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { COMMANDS } from '../commands/index';
import { readConfigFile } from './config-file';
import { duration } from './types';
import { settingsOf, type CommandName } from './table';
import { resolveSettings, toFlags, withoutSettings, type Sources } from './resolve';
import { UsageError } from '../../runtime/usage-error';

const dir = mkdtempSync(join(tmpdir(), 'torte-settings-'));
afterAll(() => rmSync(dir, { recursive: true }));

function config(content: string | Buffer) {
  writeFileSync(join(dir, 'torte.yaml'), content);
  return readConfigFile(join(dir, 'torte.yaml'));
}

const resolve = <C extends CommandName>(command: C, sources: Partial<Sources>) =>
  resolveSettings(command, { flags: {}, env: {}, config: [], ...sources });

describe('a setting', () => {
  test('comes from a flag, a variable, the file or the default, in that order', () => {
    const file = { config: config('lease: 3s') };
    const variable = { ...file, env: { TORTE_LEASE: '2s' } };
    const all = [{ ...variable, flags: { lease: '1s' } }, variable, file, {}];
    expect(all.map((sources) => resolve('up', sources).settings.lease)).toEqual([
      1e3, 2e3, 3e3, 1e4,
    ]);
  });

  test.each(Object.keys(COMMANDS) as CommandName[])(
    'of %s is declared once, with a valid default',
    (name) => {
      const names = settingsOf(name).map((setting) => setting.name);
      expect(names).toEqual([...new Set(names)]);
      expect(() => resolve(name, { flags: { dir } })).not.toThrow();
    },
  );

  test.each(['eager', 'EAGER', ' Lazy '])(
    'that put takes as the flush mode %j is ignored by sync',
    (mode) => {
      const env = { TORTE_FLUSH: mode };
      expect(resolve('put', { env }).settings.flush).toBe(mode.trim().toLowerCase());
      expect(resolve('sync', { env }).settings.flush).toBe(false);
    },
  );

  test('that is unknown suggests the nearest', () => {
    expect(() => resolve('up', { env: { TORTE_MEMROY: '1g' } })).toThrow('mean TORTE_MEMORY?');
    expect(() => resolve('up', { config: config('\nlisen: a:1') })).toThrow(
      /torte.yaml:2: unknown setting lisen: did you mean listen\?/,
    );
  });

  test('that is meant for another command, the engine or Kubernetes is ignored', () => {
    const env = {
      TORTE_LEASE: 'soon',
      TORTE_ADDON: 'torte.node',
      TORTE_MASTER_SERVICE_HOST: '10.0.0.1',
      TORTE_PORT: 'tcp://10.0.0.1:7400',
      TORTE_MASTER: '',
    };
    expect(resolve('ls', { env, config: config('memory: 1g') })).toEqual(resolve('ls', {}));
  });

  test.each([
    [{ flags: { memory: 'lots' } }, /^--memory: "lots" is not a size/],
    [{ flags: { dramShard: '100k' } }, /power of two from 64 KiB to 16 MiB/],
    [{ flags: { providers: '-1' } }, /whole number from 0 to 64/],
    [{ env: { TORTE_INSECURE: 'maybe' } }, /^TORTE_INSECURE: .* true or false/],
    [{ env: { TORTE_LOG_LEVEL: 'wran' } }, /did you mean warn/],
  ])('with a bad value says where it came from and what to write: %j', (sources, message) => {
    expect(() => resolve('up', sources)).toThrow(message);
    expect(() => resolve('up', sources)).toThrow(UsageError);
  });

  test('that is required is asked for', () => {
    expect(() => resolve('master', {})).toThrow('master needs --dir DIR');
  });

  test('reaches a child process by its flags alone', () => {
    const env = { TORTE_INSECURE: 'yes', TORTE_DETACH: 'no', TORTE_LEASE: '2m', TORTE_ADDON: 'a' };
    expect(toFlags(resolve('up', { env }).given)).toEqual(['--lease=2m', '--insecure']);
    expect(withoutSettings(env)).toEqual({ TORTE_ADDON: 'a' });
  });
});

describe('a duration', () => {
  test.each([
    ['500ms', 500],
    ['10s', 10_000],
    [' 1.5 S ', 1500],
    ['2m', 120_000],
    ['1h 30min', 5_400_000],
  ])('%j is %d ms', (text, ms) => expect(duration('1ms').parse(text)).toBe(ms));

  test.each(['10', '', '-1s', '1,5s', 's', '1mss', '0s', '25d'])('%j is refused', (text) => {
    expect(() => duration('1ms').parse(text)).toThrow('is not a duration');
  });
});

describe('a config file', () => {
  const yaml =
    '# a provider\nzone: zürich\nname: 007\nmaster: [a:1, b:2]\nlog_level: warn\nhost:\n';
  const json = { zone: 'zürich', name: '007', master: 'a:1, b:2', logLevel: 'warn', host: null };

  test.each([
    ['YAML', yaml],
    ['JSON indented by tabs', JSON.stringify(json, null, '\t')],
    ['UTF-8 with a BOM and CRLF', `\ufeff${yaml.replaceAll('\n', '\r\n')}`],
    ['UTF-16LE', Buffer.from(`\ufeff${yaml}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${yaml}`, 'utf16le').swap16()],
    ['UTF-16LE without a BOM', Buffer.from(yaml, 'utf16le')],
  ])('reads the same as %s', (_, content) => {
    const { zone, name, master, logLevel, host } = resolve('provider', {
      config: config(content),
    }).settings;
    expect([zone, name, master, logLevel, host]).toEqual([
      'zürich',
      '007',
      ['a:1', 'b:2'],
      'warn',
      undefined,
    ]);
  });

  test('may be empty', () => expect(config('# nothing yet\n')).toEqual([]));

  test.each([
    ['lease: 1s\nmemory: "1g', /:2: not YAML or JSON/],
    ['lease: 1s\nmemory: big', /:2: memory: "big" is not a size/],
    ['lease: 1s\nmemory: [1g, 2g]', /:2: memory: takes one value/],
    ['log-level: warn\nlogLevel: info', /:2: logLevel is also set at .*:1/],
    ['master:\n  lease: 1s', /:1: settings do not nest/],
    ['lease=1s', /:1: expected settings/],
    [Buffer.from('\nzone: zürich', 'latin1'), /:2: not UTF-8 or UTF-16/],
  ])('with a mistake names its line (%#)', (content, message) => {
    expect(() => resolve('up', { config: config(content) })).toThrow(message);
  });

  test('that is missing or endless is refused', () => {
    expect(() => readConfigFile(join(dir, 'absent'))).toThrow('no such file');
    expect(() => readConfigFile('/dev/zero')).toThrow('over 1 MiB');
  });
});
