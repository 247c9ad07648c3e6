// A subsystem of the guest's NVMe target, with one blank namespace, on the ports that it has.
const fs = require('node:fs');

const NVMET = '/sys/kernel/config/nvmet';
const CONTROLLERS = '/sys/class/nvme';
const PORTS = { tcp: 1, rdma: 2 };

class Subsystem {
  constructor(name, sizeBytes) {
    this.nqn = `nqn.2025-01.org.example:${name}`;
    this.file = `/run/${name}.img`;
    this.dir = `${NVMET}/subsystems/${this.nqn}`;
    fs.writeFileSync(this.file, '');
    fs.truncateSync(this.file, sizeBytes);
    fs.mkdirSync(this.dir);
    fs.mkdirSync(`${this.dir}/namespaces/1`);
    fs.writeFileSync(`${this.dir}/attr_allow_any_host`, '1');
    for (const [key, value] of [
      ['device_path', this.file],
      ['buffered_io', '1'],
      ['enable', '1'],
    ]) {
      fs.writeFileSync(`${this.dir}/namespaces/1/${key}`, value);
    }
    for (const transport of Object.keys(PORTS)) this.offer(transport);
  }

  url(transport) {
    const port = process.env[`NVMEOF_${transport.toUpperCase()}_PORT`];
    return `${transport}://${process.env.NVMEOF_ADDR}:${port}/${this.nqn}`;
  }

  offer(transport) {
    fs.symlinkSync(this.dir, this.link(transport));
  }

  /** Initiators then hold their I/O until it is offered again. */
  withhold(transport) {
    for (const dir of this.controllers()) fs.writeFileSync(`${dir}/reconnect_delay`, '1');
    fs.unlinkSync(this.link(transport));
  }

  /** Of each connection that this host has to it. */
  transports() {
    return this.controllers().map((dir) => fs.readFileSync(`${dir}/transport`, 'utf8').trim());
  }

  disconnect() {
    for (const dir of this.controllers()) fs.writeFileSync(`${dir}/delete_controller`, '1');
  }

  controllers() {
    return fs
      .readdirSync(CONTROLLERS)
      .map((name) => `${CONTROLLERS}/${name}`)
      .filter((dir) => fs.readFileSync(`${dir}/subsysnqn`, 'utf8').trim() === this.nqn);
  }

  link(transport) {
    return `${NVMET}/ports/${PORTS[transport]}/subsystems/${this.nqn}`;
  }
}

module.exports = { Subsystem };
