// A put whose bytes never stop arriving: its write is repeated for as long as the engine allows.
const { connect } = require('../../../dist/packages/client');
const { Engine } = require('../../../dist/packages/engine');

const { submit } = Engine.prototype;
Engine.prototype.submit = function (transfer, done) {
  const again = (result) => {
    if (result.state !== 'COMPLETE') return done(result);
    console.log('ready to be frozen');
    submit.call(this, transfer, again);
  };
  return submit.call(this, transfer, again);
};

void connect({ master: process.argv[2], transports: ['nvmeof'] }).then(async (store) => {
  const value = Buffer.alloc(2 ** 20, 0xee);
  await store.put('late', value, { dramReplicas: 0, nvmeofReplicas: 1 });
});
