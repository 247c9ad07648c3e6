import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseNvmeofUrl, readSecret } from './url';

const NQN = 'nqn.2025-01.org.example:pool';
const SECRET = `DHHC-1:00:${'A'.repeat(48)}:`;
const dir = mkdtempSync(join(tmpdir(), 'torte-nvmeof-'));
afterAll(() => rmSync(dir, { recursive: true }));

test('reads a URL with its options, and takes the standard port without one', () => {
  expect(parseNvmeofUrl(`rdma://[fd00::9]/${NQN}?nsid=2&size=1GiB&secret-file=/a+b`)).toEqual({
    ...{ transport: 'rdma', host: 'fd00::9', port: 4420, nqn: NQN, namespaceId: 2 },
    ...{ hostNqn: '', secretFile: '/a+b', sizeBytes: 2 ** 30, claimPort: 0 },
  });
});

test.each([
  [`fc://host/${NQN}`, 'write tcp://HOST:PORT/NQN'],
  [`tcp://host:70000/${NQN}`, 'the port must be'],
  [`tcp://host/${NQN},duplicate_connect`, 'the NQN must be'],
  [`tcp://host/${NQN}?nsid=0`, 'nsid must be'],
  [`tcp://host/${NQN}?password=AAAA`, 'only these options'],
  [`tcp://host/${NQN}?secret-file=${SECRET}`, 'put it in a file'],
  [`tcp://host/${NQN}?controller-secret-file=/a`, 'needs secret-file'],
])('refuses %s without repeating it', (url, remedy) => {
  expect(() => parseNvmeofUrl(url)).toThrow(remedy);
  expect(() => parseNvmeofUrl(url)).not.toThrow('AAAA');
});

test('reads a secret as an editor saved it, and never quotes a bad one', () => {
  const path = join(dir, 'secret');
  writeFileSync(path, `\ufeff${SECRET}\r\n`, 'utf16le');
  expect(readSecret('secret-file', path)).toBe(SECRET);
  writeFileSync(path, SECRET.slice(0, -1));
  expect(() => readSecret('secret-file', path)).toThrow('gen-dhchap-key');
  expect(() => readSecret('secret-file', path)).not.toThrow('AAAA');
});
