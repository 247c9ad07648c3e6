// What a release stored opens in every later one: the release's processes write it and end, and
// today's start on what they left.

import * as fs from 'node:fs';
import { join } from 'node:path';
import { until, withCluster, type Cluster, type Server } from '../testing';
import { startEtcd } from '../testing/third-party/etcd';
import { sharedS3 } from '../testing/third-party/s3';
import { expectWhole, writeObjects } from './testing/objects';
import { builtRelease, RELEASES } from './testing/releases';

const withNoServers = (body: (cluster: Cluster) => Promise<void>) =>
  withCluster({ master: false }, body);

const snapshotsOf = ({ dir }: Server) =>
  fs.readdirSync(dir).filter((name) => /^snapshot-\d+$/.test(name));

/** Today's Master, on the directory and at the address of one that has ended. */
const succeed = (cluster: Cluster, old: Server, flags: string[] = []) =>
  cluster.addMaster({ name: old.name, flags: ['--listen', old.address, ...flags] });

describe.each(RELEASES)('what release %s stored opens whole', (commit) => {
  const release = builtRelease(commit);

  test.each(['SIGTERM', 'SIGKILL'] as const)('its journal, after %s', (signal) =>
    withNoServers(async (cluster) => {
      const old = await cluster.addMaster(release);
      await Promise.all([cluster.addProvider(release), cluster.addProvider(release)]);
      const written = await writeObjects(cluster, release.root, { dramReplicas: 2 });
      await old.kill(signal);
      expect(snapshotsOf(old)).toEqual([]);

      await succeed(cluster, old);
      await expectWhole(cluster, written);
    }),
  );

  test('its snapshot', () =>
    withNoServers(async (cluster) => {
      const old = await cluster.addMaster(release);
      await cluster.addProvider(release);
      const written = await writeObjects(cluster, release.root);
      const journals = fs.readdirSync(old.dir).filter((name) => name.startsWith('journal-'));
      await old.restart(['--snapshot-after', '4KiB']);
      // Once these files are gone, only a snapshot has the first objects.
      for (let n = 0; journals.some((name) => fs.existsSync(join(old.dir, name))); n++) {
        expect(n).toBeLessThan(30);
        written.push(...(await writeObjects(cluster, release.root, {}, `${n}/`)));
      }
      await old.kill();
      expect(snapshotsOf(old)).not.toEqual([]);

      await succeed(cluster, old);
      await expectWhole(cluster, written);
    }));

  test('its journal in etcd, to a Master with an empty directory', () =>
    withNoServers(async (cluster) => {
      const flags = ['--etcd', (await startEtcd(cluster)).urls];
      const old = await cluster.addMaster({ ...release, flags });
      await cluster.addProvider(release);
      const written = await writeObjects(cluster, release.root);
      await old.kill('SIGTERM');

      await cluster.addMaster({ flags: [...flags, '--listen', old.address] });
      await expectWhole(cluster, written);
    }));

  test("its journal in etcd, with the snapshot in the Master's directory", () =>
    withNoServers(async (cluster) => {
      const etcd = await startEtcd(cluster);
      const flags = ['--etcd', etcd.urls, '--snapshot-after', '4KiB'];
      const old = await cluster.addMaster({ ...release, flags });
      await cluster.addProvider(release);
      const written = await writeObjects(cluster, release.root);
      const journal = () => etcd.members[0].client.getAll().prefix('/torte/journal/').keys();
      const [first] = await journal();
      for (let n = 0; snapshotsOf(old).length === 0; n++) {
        expect(n).toBeLessThan(30);
        written.push(...(await writeObjects(cluster, release.root, {}, `${n}/`)));
      }
      await until(async () => !(await journal()).includes(first));
      await old.kill('SIGTERM');

      await succeed(cluster, old, flags);
      await expectWhole(cluster, written);
    }));

  test("its SSD segment, under the provider's identity", () =>
    withNoServers(async (cluster) => {
      const old = await cluster.addMaster(release);
      const flags = ['--dir', 'state', '--disk', 'disk:64MiB'];
      const provider = await cluster.addProvider({ ...release, name: 'veteran', flags });
      const onSsd = { dramReplicas: 0, nvmeofReplicas: 1 };
      const written = await writeObjects(cluster, release.root, onSsd);
      await Promise.all([provider.kill(), old.kill()]);

      await succeed(cluster, old);
      // With no --name, only its directory can tell it who it is.
      expect(await cluster.spawnCli(['provider', ...flags]).nextLine()).toMatch(/^ready /);
      await expectWhole(cluster, written);
      const { providers } = await (await cluster.connect()).status();
      expect(providers).toMatchObject([{ name: 'veteran', state: 'alive' }]);
    }));

  test('its kept memory', () =>
    withNoServers(async (cluster) => {
      const shmDir = fs.mkdtempSync('/dev/shm/torte-test-');
      cluster.onStop(() => fs.rmSync(shmDir, { recursive: true }));
      const keeper = { name: 'kept', flags: ['--keep-shm', '--shm-dir', shmDir, '--dir', 'state'] };
      const old = await cluster.addMaster(release);
      const provider = await cluster.addProvider({ ...release, ...keeper });
      const written = await writeObjects(cluster, release.root);
      expect(await provider.kill('SIGTERM')).toMatchObject({ code: 0 });
      await old.kill('SIGTERM');

      await succeed(cluster, old);
      await cluster.addProvider(keeper);
      await expectWhole(cluster, written);
    }));

  /** Today's cluster shares nothing with the release's but the backing store. */
  async function expectBackingOpens(today: Cluster, url: string, env = {}): Promise<void> {
    const flags = ['--backing', url];
    const written = await withCluster(
      { master: { ...release, env, flags }, providers: [{ ...release, env }] },
      (old) => writeObjects(old, release.root, { flush: 'eager' }),
    );
    await today.addMaster({ env, flags });
    await today.addProvider({ env });
    await expectWhole(today, written);
  }

  test('its backing store, in a directory', () =>
    withNoServers((cluster) => expectBackingOpens(cluster, join(cluster.dir, 'backing'))));

  describe('on S3', () => {
    const s3 = sharedS3();
    test('its backing store', () =>
      withNoServers(async (cluster) =>
        expectBackingOpens(cluster, `s3://${await s3.bucket()}/some/prefix/`, s3.env),
      ));
  });
});
