// A training loop that checkpoints with an eager flush, and resumes where it left off. An eager put
// returns only once the backing store has the bytes, so what it saved outlives the whole cluster.
//
//   npx tsx examples/checkpoint.mts

import { createHash } from 'node:crypto';
import { connect, key } from 'torte';

const CHECKPOINT = key('examples', 'checkpoint');
const STEPS_PER_CHECKPOINT = 10;
const CHECKPOINTS_PER_RUN = 3;

const step = new Uint32Array(1);
const weights = new Float32Array(2 ** 20);

// A put gathers these into one object and a get scatters it back, with no copy in between. One
// object changes atomically, so a crash cannot leave one step's number with another's weights.
const state = [new Uint8Array(step.buffer), new Uint8Array(weights.buffer)];

function train(): void {
  step[0]++;
  for (let i = 0; i < weights.length; i++) weights[i] += (i % 7) / step[0];
}

function describe(): string {
  const digest = createHash('sha256').update(weights).digest('hex');
  return `step ${step[0]}, weights ${digest.slice(0, 12)}`;
}

const store = await connect();

// If no provider has a copy, this loads it from the backing store.
const found = await store.getInto(CHECKPOINT, state);
console.log(found ? `resumed at ${describe()}` : 'no checkpoint: starting afresh');

// Version 0 means that the key is absent.
let version = found?.version ?? 0;
for (let saved = 0; saved < CHECKPOINTS_PER_RUN; saved++) {
  for (let i = 0; i < STEPS_PER_CHECKPOINT; i++) train();
  // With ifVersion, a second copy of this job gets CONFLICT and cannot overwrite our progress.
  ({ version } = await store.put(CHECKPOINT, state, { flush: 'eager', ifVersion: version }));
  console.log(`saved ${describe()}`);
}

await store.close();
