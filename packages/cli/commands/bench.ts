import { runBench } from '../../../bench';
import type { Invocation } from '../commands';

export async function run({ settings, operands }: Invocation<'bench'>): Promise<void> {
  await runBench({
    scenario: operands.at(0),
    file: operands.at(1),
    capacity: settings.capacity,
    blockBytes: settings.blockSize,
    evict: settings.evict,
    master: settings.master?.join(','),
    transports: settings.transport,
    sizes: settings.sizes,
    workingSetBytes: settings.workingSet,
    objects: settings.objects,
    clients: settings.clients,
    etcd: settings.etcd,
    backing: settings.backing,
    json: settings.json,
  });
}
