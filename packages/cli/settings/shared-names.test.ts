// One environment and one config file serve every command. These tests hold that over the whole table.
import { parseAddressList } from '../../runtime/address';
import { resolveSettings, type Sources } from './resolve';
import { keyOf, SETTINGS, variableOf, type CommandName, type Setting } from './table';

const NAMESPACE = 'tcp://127.0.0.1:4420/nqn.2025-01.org.example:pool';
const ROWS: readonly Setting[] = SETTINGS;
const NAMES = [...new Set(ROWS.map(({ name }) => name))];
const CHOICES = ROWS.flatMap(({ type }) => type.placeholder?.match(/[a-z]+/g) ?? []);
/** Every form of value. A new type of setting needs one here, or the first test fails. */
const SAMPLES = [
  ...new Set(CHOICES),
  ...['0', '1', '2', '100', '1000000000', 'true', 'off', '64KiB', '4GiB', '1ms', '10s', '100d'],
  ...['127.0.0.1:7400', 'a:1,b:2', 'http://a:1', 'redis://a:1', 's3://bucket/prefix', '/a/path'],
  ...['/a:4GiB', '/a:4GiB,/b:4GiB', NAMESPACE, `${NAMESPACE},${NAMESPACE}2`, 'tcp,nvmeof', '?'],
];

function parsed({ type }: Setting, text: string): unknown {
  try {
    return type.parse(text);
  } catch {
    return undefined;
  }
}

function valueOf(command: string, name: string, sources: Partial<Sources>): unknown {
  const flags = name === 'dir' ? {} : { dir: '/state' };
  const all = { flags, env: {}, config: [], ...sources };
  const settings: Record<string, unknown> = resolveSettings(command as CommandName, all).settings;
  return settings[name];
}

const inVariable = (name: string, text: string) => ({ env: { [variableOf(name)]: text } });
const inFile = (name: string, value: string | string[]) => ({
  config: [{ key: keyOf(name), value, place: 'torte.yaml:1' }],
});

describe.each(NAMES)('%s', (name) => {
  const rows = ROWS.filter((row) => row.name === name);
  const takers = (text: string) => rows.filter((row) => parsed(row, text) !== undefined);
  const valid = SAMPLES.filter((text) => takers(text).length > 0);

  test('has no value that means two things', () => {
    for (const row of rows) expect(valid.some((text) => takers(text).includes(row))).toBe(true);
    for (const text of valid) {
      const [first, ...others] = takers(text).map((row) => ({ text, value: parsed(row, text) }));
      for (const other of others) expect(other).toEqual(first);
    }
  });

  test('has no value that suits one command and breaks another', () => {
    for (const text of valid) {
      const forms: Partial<Sources>[] = [inVariable(name, text), inFile(name, text)];
      for (const row of rows) {
        for (const command of row.commands) {
          const values = forms.map((sources) => valueOf(command, name, sources));
          const own = parsed(row, text);
          if (own !== undefined) expect(values).toEqual([own, own]);
          if (takers(text).some(({ type }) => type.isList))
            expect(valueOf(command, name, inFile(name, text.split(',')))).toEqual(
              row.type.isList ? values[0] : valueOf(command, name, {}),
            );
        }
      }
    }
  });

  test('refuses a value that no command takes, and a flag that its own does not', () => {
    for (const row of rows) {
      const [command] = row.commands;
      for (const text of SAMPLES.filter((each) => parsed(row, each) === undefined)) {
        const flags = { dir: '/state', [name]: text };
        expect(() => valueOf(command, name, { flags })).toThrow(`--${keyOf(name)}: `);
        if (valid.includes(text)) continue;
        expect(() => valueOf(command, name, inVariable(name, text))).toThrow(variableOf(name));
        expect(() => valueOf(command, name, inFile(name, text))).toThrow('torte.yaml:1');
      }
    }
  });
});

test('connect() takes every TORTE_MASTER that a command takes', () => {
  for (const row of ROWS.filter(({ name }) => name === 'master')) {
    for (const text of SAMPLES.filter((each) => parsed(row, each) !== undefined))
      expect(parseAddressList(text)).toEqual(parsed(row, text));
  }
});

test("another command's value gives way to the file, and then to the default", () => {
  const variable = inVariable('nvmeof', NAMESPACE);
  expect(valueOf('put', 'nvmeof', { ...variable, ...inFile('nvmeof', '2') })).toBe(2);
  expect(valueOf('put', 'nvmeof', variable)).toBe(0);
});

test('a command keeps the transports that it has, of a list for another', () => {
  const kept = (text: string) => valueOf('provider', 'transport', inVariable('transport', text));
  expect(kept('local, tcp,nvmeof')).toEqual(['tcp']);
  expect(kept('nvmeof')).toBeUndefined();
  expect(() => kept('tcp,nvmef')).toThrow('TORTE_TRANSPORT: "nvmef"');
});
