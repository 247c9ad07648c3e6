import { attachNamespace } from '../../../packages/engine';
import { Access, type AccessOptions } from '../../../packages/protocol/auth/access';
import type { ProviderInfo } from '../../../packages/protocol/messages';
import { nvmeofSegment } from './segment';
import type { NvmeofSpec } from './url';

jest.mock('../../../packages/engine', () => ({
  attachNamespace: jest.fn(() => Promise.reject(new Error('went on to attach'))),
}));

function open(dataListen: string, access: AccessOptions = {}) {
  const spec = { transport: 'tcp', host: '127.0.0.1', port: 4420, nqn: 'nqn' } as NvmeofSpec;
  const options = { listen: '127.0.0.1:0', dataListen, access: new Access(access) };
  return nvmeofSegment(spec, {} as ProviderInfo, options as Parameters<typeof nvmeofSegment>[2]);
}

test('a claim port off loopback needs credentials, before the namespace is touched', async () => {
  await expect(open('0.0.0.0:0')).rejects.toThrow(/not a loopback.*--token-file.*--insecure/);
  expect(attachNamespace).not.toHaveBeenCalled();
  await expect(open('127.0.0.1:0')).rejects.toThrow('went on to attach');
  for (const access of [{ token: 's3cret' }, { insecure: true }])
    await expect(open('0.0.0.0:0', access)).rejects.toThrow('went on to attach');
});
