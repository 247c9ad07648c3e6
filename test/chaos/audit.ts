// A process that checks the cluster once the faults and the load have stopped: every key reads or
// was lost, has its replicas and is flushed; and deleting them all frees every byte. It exits with
// the reason if the cluster does not get there.

import { setTimeout as sleep } from 'node:timers/promises';
import { S3Client } from '@aws-sdk/client-s3';
import { connect, type ClusterStatus, type Store } from 'torte';
import { until } from '../testing/until';
import { sight } from './bucket';
import { Recorder } from './history';
import { KEYS, read } from './workload';

/** Only a failing run waits this long. */
const PATIENCE_MS = 90_000;
const READ_ATTEMPTS = 3;

export interface AuditOptions {
  master: string;
  dir: string;
  bucket: string;
  env: Record<string, string>;
}

/** `obstacle` gives what is still wrong, or nothing. */
async function reach(goal: string, obstacle: () => Promise<unknown>): Promise<void> {
  const deadlineMs = performance.now() + PATIENCE_MS;
  for (let wrong; (wrong = await obstacle().catch(String)); await sleep(200))
    if (performance.now() > deadlineMs) throw new Error(`never ${goal}: ${JSON.stringify(wrong)}`);
}

function reachStatus(store: Store, goal: string, met: (status: ClusterStatus) => boolean) {
  return reach(goal, async () => {
    const status = await store.status();
    return !met(status) && { ...status, transports: undefined };
  });
}

const allAlive = ({ providers }: ClusterStatus) =>
  providers.every(({ state }) => state === 'alive');

async function drop(store: Store, recorder: Recorder, key: string): Promise<void> {
  const { message } = await recorder.record({ kind: 'del', key, final: true }, async () => ({
    outcome: (await store.del(key)) ? 'ok' : 'missing',
  }));
  if (message) throw new Error(`${key} could not be deleted: ${message}`);
}

/** A key that stays unreadable is recorded, for the checker to excuse or not, and deleted. */
async function readOrDrop(store: Store, recorder: Recorder, key: string): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    await reachStatus(store, 'had every provider alive', allAlive);
    const final = attempt === READ_ATTEMPTS;
    const { outcome } = await recorder.record({ kind: 'get', key, final }, () =>
      read(store, key, {}),
    );
    if (outcome === 'ok' || outcome === 'missing') return;
    if (final) return drop(store, recorder, key);
  }
}

async function main({ master, dir, bucket, env }: AuditOptions): Promise<void> {
  Object.assign(process.env, env);
  const s3 = new S3Client({ forcePathStyle: true, responseChecksumValidation: 'WHEN_REQUIRED' });
  const store = await until(() => connect({ master }), PATIENCE_MS);
  const recorder = new Recorder(dir, 0);
  const untilMended = (key: string) =>
    reach(`replicated and flushed ${key}`, async () => {
      const [stat, backing] = [await store.stat(key), await sight(s3, bucket, key)];
      const flushedVersion = stat && stat.config.flush !== 'none' ? stat.version : undefined;
      const whole =
        !stat ||
        (stat.dramReplicated >= stat.config.dramReplicas &&
          stat.nvmeofReplicated >= stat.config.nvmeofReplicas);
      if (whole && backing.version === flushedVersion) return undefined;
      // The scrub may only now have found that the last copy is bad.
      await readOrDrop(store, recorder, key);
      return { stat, backing };
    });

  await reachStatus(store, 'had the other clients leave', ({ clients }) => clients === 1);
  await recorder.record({ kind: 'sync', key: '' }, () => store.sync());
  await Promise.all(
    KEYS.map((key) => readOrDrop(store, recorder, key).then(() => untilMended(key))),
  );
  await reachStatus(store, 'regained every replica', (s) => s.underReplicated === 0);
  await reachStatus(store, 'had every path recover', ({ providers }) =>
    providers.every(({ problems }) => problems.length === 0),
  );
  // After an unanswered S3 DELETE a key stays dirty for 20 minutes, though it has landed. Keys that
  // may have had one were just compared with the bucket, and go before dirty keys are counted.
  await Promise.all(
    KEYS.filter((key) => !key.startsWith('backed/')).map((key) => drop(store, recorder, key)),
  );
  await reachStatus(store, 'flushed everything', (s) => s.dirty === 0);
  const { badBlocks, copiedBytes } = await store.status();
  console.log(`the last leader dropped ${badBlocks} bad blocks and copied ${copiedBytes} bytes`);

  await Promise.all(KEYS.map((key) => drop(store, recorder, key)));
  await reachStatus(
    store,
    'freed every byte',
    ({ objects, dirty, quarantinedBytes, providers }) =>
      objects + dirty + quarantinedBytes === 0 &&
      providers.every(({ segments }) => segments.every(({ used }) => used === 0)),
  );
  await Promise.all(KEYS.map(untilMended));
  await store.close();
  s3.destroy();
}

void main(JSON.parse(process.argv[2]) as AuditOptions);
