import { Client, credentials } from '@grpc/grpc-js';
import { codeOfCall } from '../../../test/testing/secured';
import { Access } from '../auth/access';
import { serveGrpc, unary } from './server';
import { MasterService } from '../messages';

test('a call that the table does not list is refused, even where no token is asked for', async () => {
  const { stats } = MasterService;
  const added = { ...stats, path: '/torte.v1.Master/AddedLater' };
  const handle = jest.fn(() => ({}));
  const log = { debug: jest.fn(), info: jest.fn(), warn: jest.fn(), error: jest.fn() };
  const service = {
    name: 'torte.v1.Master',
    protoFile: 'torte/v1/master.proto',
    definition: { stats, added },
    handlers: { stats: unary(handle), added: unary(handle) },
  };
  const server = await serveGrpc({ host: '127.0.0.1', port: 0 }, service, log, new Access());
  const client = new Client(`127.0.0.1:${server.bound.port}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  try {
    expect(await codeOfCall(client, added.path)).toBe('DENIED');
    expect(handle).not.toHaveBeenCalled();
    await codeOfCall(client, stats.path);
    expect(handle).toHaveBeenCalledTimes(1);
  } finally {
    client.close();
    server.close();
  }
});
