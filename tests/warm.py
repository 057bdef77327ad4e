"""The command in a fork of a server that has imported everything, which saves seconds a call."""

import importlib
import multiprocessing
import os
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path

import bids_eegfmri
from bids_eegfmri import cli
from bids_eegfmri.cli import machine

SERVER = "BIDS_EEGFMRI_TEST_SERVER"
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload([__name__])


def run(arguments, folder):
    with tempfile.TemporaryDirectory() as scratch:
        streams = [Path(scratch, name) for name in ("out", "err")]
        child = FORKS.Process(target=_call, args=(arguments, folder, dict(os.environ), streams))
        before, here = dict(os.environ), Path.cwd()
        try:
            os.environ[SERVER] = "1"
            os.chdir(folder)  # where the server finds this module
            child.start()
        finally:
            os.chdir(here)
            os.environ.clear()
            os.environ.update(before)
        child.join()
        printed = (path.read_text("utf-8") for path in streams)
        return subprocess.CompletedProcess(arguments, child.exitcode, *printed)


def _call(arguments, folder, environment, streams):
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["bids-eegfmri", *arguments]
    sys.exit(cli.command())


def _load():
    machine.prepare_libraries(1)
    for module in pkgutil.walk_packages(bids_eegfmri.__path__, "bids_eegfmri."):
        importlib.import_module(module.name)
    for name in ("bids", "mne.time_frequency", "mne.stats", "matplotlib.backends.backend_agg"):
        importlib.import_module(name)


if os.environ.pop(SERVER, None):
    _load()
