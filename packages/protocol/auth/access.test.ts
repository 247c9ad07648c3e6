import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Authority } from '../../../test/testing/certificates';
import { BAD_TOKEN_FILES, SAVED_FORMS } from '../../../test/testing/saved-forms';
import { Access } from './access';
import { ROLES } from './tokens';

const dir = mkdtempSync(join(tmpdir(), 'torte-access-'));
afterAll(() => rmSync(dir, { recursive: true }));
const authority = new Authority(dir);
const tls = authority.issue('server');

function save(contents: string | Buffer, name = 'tokens'): string {
  writeFileSync(join(dir, name), contents);
  return join(dir, name);
}

const rolesOf = (access: Access, token: string) =>
  ROLES.filter((role) => {
    try {
      access.admit([token], [role]);
      return true;
    } catch {
      return false;
    }
  });

describe.each(Object.entries(SAVED_FORMS))('saved with %s', (_, form) => {
  test('a token file reads like a clean one', () => {
    const text = '# staff\nadmin one\nClient, provider\ttw#o # the trainers\n';
    const access = new Access({ tokenFile: save(form(text)) });
    expect(rolesOf(access, 'one')).toEqual(['client', 'admin', 'monitor']);
    expect(rolesOf(access, 'tw#o')).toEqual(['client', 'provider']);
    expect([access.token('client'), access.token('provider')]).toEqual(['one', 'tw#o']);
    expect(rolesOf(new Access({ tokenFile: save(form('bare\n')) }), 'bare')).toEqual(ROLES);
  });

  test('a certificate and its key read like clean ones', () => {
    const [ca, cert, key] = [tls.ca, tls.cert, tls.key].map((file, at) =>
      save(form(readFileSync(file, 'utf8')), `pem-${at}`),
    );
    const read = new Access({ tls: { ca, cert, key } }).tls;
    expect(read?.key?.trim()).toBe(readFileSync(tls.key, 'utf8').trim());
  });
});

test.each(BAD_TOKEN_FILES)('a bad token file is refused with its line: %j', (contents, error) => {
  const open = () => new Access({ tokenFile: save(contents) });
  expect(open).toThrow(error);
  expect(open).not.toThrow(/s3cret/);
});

test('certificates that cannot work are refused with the cause', () => {
  const open = (changes: object) => () => new Access({ tls: { ...tls, ...changes } });
  const cut = save(`note\n${readFileSync(tls.ca, 'utf8').slice(0, 200)}`, 'cut');
  expect(open({ ca: cut })).toThrow(/cut:2: the certificate is damaged/);
  expect(open({ key: authority.issue('other').key })).toThrow(/other.key is not the key of/);
  expect(open({ key: tls.cert })).toThrow(/not a whole private key/);
  expect(open({ cert: tls.key })).toThrow(/has no "BEGIN CERTIFICATE" line/);
  expect(open({ key: undefined })).toThrow(/go together/);
  expect(() => new Access({ mutual: true })).toThrow(/needs --tls-ca/);
});

test('a swap of symbolic links is followed, and a bad edit keeps the old tokens', () => {
  const mount = (name: string, contents: string) => {
    mkdirSync(join(dir, name));
    save(contents, `${name}/tokens`);
    symlinkSync(name, join(dir, 'next'));
    renameSync(join(dir, 'next'), join(dir, 'data'));
  };
  mount('first', 'old');
  const access = new Access({ tokenFile: join(dir, 'data/tokens') });
  const [changed, error] = [jest.fn(), jest.fn()];
  access.onChange(changed);
  access.watch({ info: () => undefined, error });
  access.close();
  mount('second', 'new\nnewer');
  access.reload();
  access.reload();
  expect([rolesOf(access, 'old'), error.mock.calls.length]).toEqual([ROLES, 1]);
  mount('third', 'new');
  access.reload();
  access.reload();
  expect([rolesOf(access, 'old'), rolesOf(access, 'new')]).toEqual([[], ROLES]);
  expect(changed).toHaveBeenCalledTimes(1);
});

test('inspecting it shows no token or key', () => {
  const access = new Access({ token: 's3cret', tls });
  const shown = inspect(access, { depth: null, showHidden: true }) + JSON.stringify(access);
  expect(shown).not.toMatch(/s3cret|PRIVATE/);
});

test('only tokens, mutual TLS or --insecure allow a listener off loopback', () => {
  const listen = (options: object) => () => new Access(options).listenAddress('0.0.0.0:1');
  for (const options of [{}, { tls }]) expect(listen(options)).toThrow(/--token-file/);
  for (const options of [{ token: 'a' }, { tls, mutual: true }, { insecure: true }])
    expect(listen(options)()).toEqual({ host: '0.0.0.0', port: 1 });
});
