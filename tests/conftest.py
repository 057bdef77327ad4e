import subprocess
import sys
from pathlib import Path

import pytest

from tests import warm
from tests.eeg.cleaning.fixtures import cleaning, compare, nodding, simulate  # noqa: F401
from tests.eeg.recordings import planted  # noqa: F401
from tests.table import pytest_collection_modifyitems, pytest_terminal_summary  # noqa: F401

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The read-only folder of real data and the phantom, beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the folder ../shared with real data is absent")
    return folder


@pytest.fixture(scope="session")
def run_app():
    """Run the command in a process of its own, and check its exit code.

    With ``cold`` it starts as a user's does. Otherwise the libraries are loaded already.
    """

    def run(*arguments, expect=0, cold=False):
        arguments = [*map(str, arguments)]
        if cold:
            command = [sys.executable, "-m", "bids_eegfmri", *arguments]
            done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
        else:
            done = warm.run(arguments, ROOT)
        assert done.returncode == expect, done.stdout + done.stderr
        return done

    return run
