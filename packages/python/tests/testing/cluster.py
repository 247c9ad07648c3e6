"""Real servers, started through the built CLI and signalled only by their own ids.

They log to the test's stderr, which pytest shows when a test fails.
"""

import os
import random
import select
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .until import until

CLI = Path(__file__).parents[4] / "dist/packages/cli/main.js"
START_SECONDS = 60


def free_address() -> str:
    """Below the ephemeral range, so that no outgoing connection takes it during a restart."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return f"127.0.0.1:{port}"


class Server:
    """A Master or a provider, which keeps its address and flags from one process to the next."""

    def __init__(self, arguments: list[str], directory: Path) -> None:
        self.address = free_address()
        self._command = ["node", str(CLI), *arguments, "--listen", self.address]
        self._directory = directory
        self.start()

    def start(self) -> None:
        """Returns once it is ready."""
        # The settings of whoever runs the tests must not point them at a real cluster.
        env = {name: value for name, value in os.environ.items() if not name.startswith("TORTE_")}
        self._process = subprocess.Popen(
            self._command, cwd=self._directory, env=env, stdout=subprocess.PIPE, text=True
        )
        assert self._process.stdout
        try:
            with self._process.stdout as stdout:
                assert select.select([stdout], [], [], START_SECONDS)[0], "no ready line"
                assert stdout.readline() == f"ready {self.address}\n"
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """As an operator would: a provider first moves its objects to the others."""
        self._end(signal.SIGTERM)

    def kill(self) -> None:
        self._end(signal.SIGKILL)

    def restart(self) -> None:
        self.kill()
        self.start()

    def freeze(self) -> None:
        """Returns once every thread has stopped."""
        self._process.send_signal(signal.SIGSTOP)
        tasks = Path(f"/proc/{self._process.pid}/task")
        until(lambda: all("State:\tT" in (t / "status").read_text() for t in tasks.iterdir()))

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        self.freeze()
        try:
            yield
        finally:
            self.resume()

    def _end(self, by: signal.Signals) -> None:
        self._process.send_signal(by)
        self.resume()
        self._process.wait()


class Cluster:
    def __init__(self, directory: Path, *master_flags: str) -> None:
        self.directory = directory
        self.master = Server(["master", "--dir", "master", *master_flags], directory)
        self.address = self.master.address
        self.providers: list[Server] = []

    def add_provider(self, *flags: str, memory: str = "64MiB") -> Server:
        name = f"provider-{len(self.providers) + 1}"
        own = ["--master", self.address, "--name", name, "--memory", memory]
        self.providers.append(Server(["provider", *own, *flags], self.directory))
        return self.providers[-1]

    def kill(self) -> None:
        for server in [*self.providers, self.master]:
            server.kill()

    def restart(self) -> None:
        """The Master keeps its journal, and the providers come back empty."""
        self.kill()
        for server in [self.master, *self.providers]:
            server.start()
