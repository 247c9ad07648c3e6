import { join } from 'node:path';
import { expectBytes, expectFailure, payload, until, withCluster } from '../testing';
import { Authority, tlsFlags } from '../testing/certificates';
import { startEtcd } from '../testing/third-party/etcd';
import { saveTokens, TOKEN_LINES, TOKENS } from '../testing/secured';

test('with tokens and mutual TLS, a late Master fetches a snapshot and takes over', () =>
  withCluster({ master: false }, async (cluster) => {
    const etcd = await startEtcd(cluster);
    const tls = { ...new Authority(cluster.dir).issue('torte', ['torte']), serverName: 'torte' };
    const secured = [
      ...['--token-file', saveTokens(join(cluster.dir, 'tokens'), TOKEN_LINES)],
      ...[...tlsFlags(tls), '--tls-mutual', '--tls-server-name', 'torte'],
    ];
    const flags = [...secured, '--etcd', etcd.urls, '--snapshot-after', '4KiB'];
    const first = await cluster.addMaster({ flags });
    const trimmed = async () => {
      const [oldest] = await etcd.members[0].client.getAll().prefix('/torte/journal/').keys();
      return Number(/\d+/.exec(oldest)?.[0]) > 1;
    };
    const lender = await cluster.addProvider({ flags: secured });
    const early = await cluster.connect({ token: TOKENS.client, tls });
    await until(async () => (await early.put('churn', payload(0, 100))) && trimmed());
    await early.del('churn');
    await early.close();

    const late = await cluster.addMaster({ flags });
    await until(() => late.child.stderr.includes('fetched a snapshot'));
    await lender.kill('SIGTERM');
    await Promise.all([0, 1].map(() => cluster.addProvider({ flags: secured })));
    const store = await cluster.connect({ token: TOKENS.client, tls });
    await store.put('k', payload(1, 100_000));

    await first.kill();
    // The copy is made at the new Master's call to a provider.
    await store.replicate('k', { dramReplicas: 2 });
    expectBytes((await store.get('k'))?.data, payload(1, 100_000));
    expect((await store.status()).leader).toBe(late.address);
    expect(late.child.stderr).not.toContain('token is withdrawn');
    await expectFailure(cluster.connect({ token: 'wrong', tls }), 'DENIED');
  }));
