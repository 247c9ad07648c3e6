// For each line of input, puts an object and stops itself in the middle of a write. Woken, it goes
// on repeating that write for as long as the engine allows, and says "ended" after the put.
const { createInterface } = require('node:readline');
const { connect } = require('../../../dist/packages/client');
const { Engine } = require('../../../dist/packages/engine');

const { setIdentity, submit } = Engine.prototype;

// A real put never submits an old plan under a new lease, whose credentials would be accepted.
let leases = 0;
Engine.prototype.setIdentity = function (identity) {
  leases++;
  setIdentity.call(this, identity);
};

function submitAndFreeze(transfer, done) {
  Engine.prototype.submit = submit;
  const lease = leases;
  let writes = 0;
  const again = (result) => {
    if (result.state !== 'COMPLETE' || leases !== lease) return done(result);
    submit.call(this, transfer, again);
    // An idle claim ends, and code that runs for the first time is slow enough to leave it idle.
    if (++writes === 3) process.kill(process.pid, 'SIGSTOP');
  };
  return submit.call(this, transfer, again);
}

async function main() {
  let store;
  for await (const key of createInterface(process.stdin)) {
    store ??= await connect({ master: process.argv[2], transports: ['nvmeof'] });
    Engine.prototype.submit = submitAndFreeze;
    const value = Buffer.alloc(2 ** 20, 0xee);
    const put = store.put(key, value, { dramReplicas: 0, nvmeofReplicas: 1 });
    console.log('ended', await put.then(() => 'well', String));
  }
}

void main();
