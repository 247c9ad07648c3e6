// A client process. It runs the workload until its input ends, and prints a dot for each success.

import { connect, TorteError, type Store } from 'torte';
import { Recorder } from './history';
import { Workload, type WorkloadOptions } from './workload';

export interface ClientOptions extends WorkloadOptions {
  master: string;
  host: string;
  dir: string;
}

async function connectOnceReachable({ master, host }: ClientOptions): Promise<Store> {
  for (;;) {
    try {
      return await connect({ master, host, stallMs: 500 });
    } catch (error) {
      if (!(error instanceof TorteError) || !['UNAVAILABLE', 'TIMEOUT'].includes(error.code))
        throw error;
    }
  }
}

async function main(options: ClientOptions): Promise<void> {
  const stop = new AbortController();
  process.stdin.on('end', () => stop.abort()).resume();
  const store = await connectOnceReachable(options);
  console.log('ready');
  const recorder = new Recorder(options.dir, options.client, () => process.stdout.write('.'));
  await new Workload(store, recorder, options).run(stop.signal);
  await store.close();
}

void main(JSON.parse(process.argv[2]) as ClientOptions);
