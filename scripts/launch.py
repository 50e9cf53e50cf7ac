"""Runs parfde in a job of its own, for the scripts beside this one."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from parfde.runtime.startup import THREAD_VARIABLES

LAUNCHER = "mpiexec -n {ranks}"
ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")


def output_of(*words: object) -> str:
    """Run a command with one thread per rank, and stop at its failure."""
    command = list(map(str, words))
    done = subprocess.run(
        command, env=os.environ | ONE_THREAD, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    if done.returncode:
        sys.exit(f"{shlex.join(command)} failed:\n{done.stderr}")
    return done.stdout


def parfde(arguments: str, ranks: int = 1, launcher: str = LAUNCHER) -> dict[str, Any]:
    """Return a run's summary."""
    # On a cluster, rank 0 may not share this node's /tmp.
    with tempfile.TemporaryDirectory(dir=".", prefix=".parfde-") as folder:
        summary = Path(folder) / "summary.json"
        start = shlex.split(launcher.format(ranks=ranks))
        output_of(*start, sys.executable, "-m", "parfde", *shlex.split(arguments), "-summary", summary)
        return json.loads(summary.read_text())
