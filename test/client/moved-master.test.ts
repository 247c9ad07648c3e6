import { promises as dns } from 'node:dns';
import { Access } from '../../packages/protocol/auth/access';
import { MasterCalls } from '../../packages/protocol/grpc/master-calls';
import { until, withCluster } from '../testing';

afterEach(() => jest.restoreAllMocks());

test('a call reaches a Master whose name has moved to another address, as a pod does', () =>
  withCluster({ providers: 0 }, async (cluster) => {
    let address = '127.0.0.2';
    jest.spyOn(dns, 'lookup').mockImplementation(async () => [{ address, family: 4 }] as never);
    const session = { address: cluster.address.replace('127.0.0.1', 'master.test') };
    const calls = new MasterCalls(session, new Access(), 'client');
    cluster.onStop(() => calls.close());
    const stats = () => calls.call((master) => master.stats.bind(master), {}, 1000);

    await expect(stats()).rejects.toThrow('ECONNREFUSED');
    address = '127.0.0.1';
    await expect(until(stats, 20_000)).resolves.toMatchObject({ providers: [] });
  }));
