import { join } from 'node:path';
import { Network, withCluster } from '../testing';
import { Authority, tlsFlags } from '../testing/certificates';
import { saveTokens } from '../testing/secured';

test('a listener off loopback starts only if it checks its callers', () =>
  withCluster({ master: false }, async (cluster) => {
    const { ip, prefix } = new Network(cluster).addHost();
    const authority = new Authority(cluster.dir);
    const tls = tlsFlags(authority.issue('torte', [ip]));
    const run = (...args: string[]) => cluster.cli(args, { prefix });
    const refusals = await Promise.all([
      run('master', '--dir', 'state', '--listen', `${ip}:0`, ...tls),
      run('provider', '--listen', '0.0.0.0:0'),
      run('provider', '--data-listen', `${ip}:0`),
    ]);
    const stderr = expect.stringMatching(/not a loopback.*--token-file.*--insecure/);
    for (const refusal of refusals) expect(refusal).toMatchObject({ code: 1, stderr });

    await cluster.addMaster({ ip, prefix, flags: [...tls, '--tls-mutual'] });
    const tokens = ['--token-file', saveTokens(join(cluster.dir, 'tokens'), ['s3cret'])];
    await cluster.addProvider({ ip, prefix, flags: [...tls, ...tokens] });
    expect(await cluster.cli(['put', 'k', '-', ...tls], { prefix, input: 'v' })).toMatchObject({
      code: 0,
    });
  }));
