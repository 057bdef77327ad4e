"""Calls of niimath, which works on files: each gets a temporary folder of its own."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import niimath

from bids_eegfmri import parallel


@contextmanager
def workspace(scratch: Path | None) -> Iterator[Path]:
    """Give an empty folder inside ``scratch``, or in the system's place for temporary files."""
    with tempfile.TemporaryDirectory(dir=scratch, prefix="niimath-") as folder:
        yield Path(folder)


def run(folder: Path, source: str, *arguments: str | float) -> None:
    """Run niimath on files named relative to the folder. Images are written uncompressed."""
    command = [niimath.bin, source, "-gz", "0", *map(str, arguments)]
    env = os.environ | {"OMP_NUM_THREADS": str(parallel.cores())}  # which changes no result
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        said = " ".join((done.stderr + done.stdout).split())
        raise RuntimeError(f"niimath {arguments[0]} ended with code {done.returncode}: {said}")
