// What ordinary gRPC tools see of the servers.

import { dirname, join } from 'node:path';
import { status } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { service as health } from 'grpc-health-check';
import { GetSegmentResponse, Tier } from '../../packages/protocol/messages';
import { MiB } from '../../packages/runtime/sizes';
import { sharedCluster, until, type Cluster } from '../testing';
import { callRaw, MASTER, openRawStream, rawClient } from '../testing/clients/raw-grpc';

const onCluster = sharedCluster({ memory: '16MiB' });

const reflectionRoot = dirname(require.resolve('@grpc/reflection/package.json'));
const reflection = loadSync(
  join(reflectionRoot, 'build/proto/grpc/reflection/v1/reflection.proto'),
)['grpc.reflection.v1.ServerReflection'] as ServiceDefinition;

describe.each([
  ['torte.v1.Master', 'RegisterSegment', (cluster: Cluster) => cluster.master.address],
  ['torte.v1.BufProvider', 'SetupSegment', (cluster: Cluster) => cluster.providers[0].address],
])('%s', (name, method, addressOf) => {
  test('is SERVING once it has said that it is ready', () =>
    onCluster(async (cluster) => {
      const { path, requestSerialize, responseDeserialize } = health.Check;
      const client = rawClient(cluster, addressOf(cluster));
      const check = (service: string) => callRaw(client, path, requestSerialize({ service }));
      expect(responseDeserialize(await check(''))).toEqual({ status: 'SERVING' });
      expect(responseDeserialize(await check(name))).toEqual({ status: 'SERVING' });
      await expect(check('another')).rejects.toMatchObject({ code: status.NOT_FOUND });
    }));

  test('lists and describes itself by reflection', () =>
    onCluster(async (cluster) => {
      const { path, requestSerialize, responseDeserialize } = reflection.ServerReflectionInfo;
      const stream = openRawStream(rawClient(cluster, addressOf(cluster)), path);
      stream.send(requestSerialize({ listServices: '*' }));
      stream.send(requestSerialize({ fileContainingSymbol: name }));
      await until(() => stream.received.length === 2);

      expect(responseDeserialize(stream.received[0])).toMatchObject({
        listServicesResponse: {
          service: expect.arrayContaining([{ name }, { name: 'grpc.health.v1.Health' }]),
        },
      });
      expect(stream.received[1].includes(method)).toBe(true);
    }));
});

test('GetSegment describes a segment, and gives no credential to a caller without a lease', () =>
  onCluster(async (cluster) => {
    const [provider] = cluster.providers;
    const { id } = (await (await cluster.connect()).status()).providers[0].segments[0];
    const getSegment = (segmentId: number) =>
      callRaw(
        rawClient(cluster),
        MASTER.GetSegment.path,
        MASTER.GetSegment.requestSerialize({ segmentId }),
      );

    const { segment } = GetSegmentResponse.decode(await getSegment(id));
    expect(segment).toMatchObject({
      id,
      tier: Tier.TIER_DRAM,
      sizeBytes: 16 * MiB,
      provider: provider.name,
      dataAddress: provider.dataAddress,
    });
    expect(segment?.credential).toHaveLength(0);
    await expect(getSegment(id + 1)).rejects.toMatchObject({ code: status.NOT_FOUND });
  }));
