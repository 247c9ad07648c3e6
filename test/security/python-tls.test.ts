// The native client's TLS shares OpenSSL with the process that it is in.

import { Child, python, withCluster } from '../testing';
import { Authority, tlsFlags } from '../testing/certificates';

const PROGRAM = `
import os, socket, ssl, sys, threading, torte

port = sys.argv[1]

def work():
    with torte.connect(f"localhost:{port}", tls=True) as store:
        assert store.exists(["key"]) == [False]

def shake_hands():
    with socket.create_connection(("127.0.0.1", port)) as plain:
        ssl.create_default_context().wrap_socket(plain, server_hostname="localhost").close()

def keep_busy():
    while True:
        list(unclosed.list())

work()
shake_hands()
unclosed = torte.connect(f"127.0.0.1:{port}", tls=True)
threading.Thread(target=keep_busy, daemon=True).start()
for _ in range(5):
    if os.fork() == 0:
        work()
        shake_hands()
        os._exit(0)
    assert os.wait()[1] == 0
`;

test("TLS trusts the system's roots, and works beside Python's ssl, in forks, and up to the exit", () =>
  withCluster({ master: false }, async (cluster) => {
    const certificate = new Authority(cluster.dir).issue('server');
    const { address } = await cluster.addMaster({ flags: tlsFlags(certificate) });
    const { command: interpreter, env } = python();
    const child = new Child('python', ['-c', PROGRAM, address.split(':')[1]], {
      interpreter,
      env: { ...env, SSL_CERT_FILE: certificate.ca },
    });
    cluster.adopt(child);
    expect(await child.exited).toMatchObject({ code: 0 });
  }));
