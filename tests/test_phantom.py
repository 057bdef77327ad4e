"""Every scenario of the phantom in ../shared, through the command and against its own goals."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCENARIOS = ["oddball", "checkerboard", "clustered", "loops", "stroop", "multiband", "real-eeg"]
STROOP = [
    "--set=eeg.ocular.method=ica",
    "--set=evoked.lock=response",
    "--set=evoked.window=[-0.3,0.3]",
    "--set=sources.method=beamformer",
]


@pytest.mark.validation
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_scenario_meets_its_goals(shared, run_app, tmp_path, name):
    """PHANTOMS may name a folder in which to keep the simulated data between calls."""
    phantom = Path(os.environ.get("PHANTOMS", tmp_path), name)
    python = [sys.executable, "-B"]
    if not (phantom / "bids").exists():
        subprocess.run([*python, shared / "phantom/make.py", name, phantom], check=True)
    run_app(phantom / "bids", tmp_path / "out", "participant", *STROOP * (name == "stroop"))
    print(f"\n{name}", flush=True)
    score = [*python, shared / "phantom/score.py", phantom, tmp_path / "out"]
    assert subprocess.run(score, check=False).returncode == 0
