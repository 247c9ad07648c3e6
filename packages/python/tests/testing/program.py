import os
import subprocess
import sys
import textwrap
from functools import cache
from pathlib import Path

from .cluster import Cluster

_ROOT = Path(__file__).parents[4]

# From 3.12 Python remarks on any fork among threads.
NO_FORK_NOTICES = {"PYTHONWARNINGS": "ignore:This process"}


def run_program(cluster: Cluster, source: str, **variables: str) -> str:
    """Its output. It must end by itself, well, and with nothing on stderr."""
    ended = subprocess.run(
        [sys.executable, "-c", f"import os, sys, threading, torte\n{textwrap.dedent(source)}"],
        env={
            **os.environ,
            "TORTE_MASTER": cluster.address,
            **NO_FORK_NOTICES,
            **variables,
        },
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (ended.returncode, ended.stderr) == (0, ""), ended.stderr
    return ended.stdout


def run_on_stand_in_gpu(cluster: Cluster, source: str, **variables: str) -> str:
    """As `run_program`, with the mock of NVIDIA's driver. The program can import `testing`."""
    paths = os.pathsep.join([str(_ROOT / "packages/python/tests"), *sys.path])
    return run_program(cluster, source, LD_LIBRARY_PATH=_stand_in(), PYTHONPATH=paths, **variables)


@cache
def _stand_in() -> str:
    subprocess.run([_ROOT / "scripts/gpu-test", "build"], check=True)
    return str(_ROOT / "build/gpu/stand-in")
