// `torte bench`: passes its settings to the benchmarks in bench/.
import { runBench } from '../../../bench';
import { credentialsOf } from '../settings/credentials';
import type { Invocation } from '../settings/resolve';
import { flagOf } from '../settings/table';

export async function run({ settings, operands, given }: Invocation<'bench'>): Promise<void> {
  const credentials = credentialsOf(settings);
  // They are for --master alone, and the clients of a cluster started for the run would take them up.
  for (const name of Object.keys(process.env)) {
    if (/^TORTE_(TOKEN|TLS)/.test(name)) Reflect.deleteProperty(process.env, name);
  }
  const isInherited = (name: string) => !given.some(({ origin }) => origin === flagOf(name));
  await runBench({
    credentials,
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
    inherited: {
      master: isInherited('master'),
      transports: isInherited('transport'),
      evict: isInherited('evict'),
    },
  });
}
