"""The phantom's goals for motion and the task's activations, from its images alone."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

GOALS = ("motion_", "target_", "checkerboard_", "left_z", "left_mm", "right_z", "right_mm")


@pytest.mark.validation
@pytest.mark.parametrize(
    "scenario", ["oddball", "checkerboard", "clustered", "loops", "stroop", "multiband"]
)
def test_goals_of_motion_and_activation(shared, run_app, said, tmp_path, scenario):
    """Phantoms are made in the folder that ``PHANTOMS`` names, unless they are there already."""
    phantom = Path(os.environ.get("PHANTOMS", tmp_path)) / scenario
    if not phantom.exists():
        subprocess.run([sys.executable, shared / "phantom/make.py", scenario, phantom], check=True)
    shutil.copytree(phantom / "bids", tmp_path / "bids", ignore=shutil.ignore_patterns("eeg"))
    run_app(tmp_path / "bids", tmp_path / "out", "participant", "--nprocs", 1)
    score = [
        sys.executable,
        shared / "phantom/score.py",
        phantom,
        tmp_path / "out",
        "--only",
        *GOALS,
    ]
    done = subprocess.run(score, capture_output=True, text=True, check=False)
    print(scenario, done.stdout, sep="\n")
    assert done.returncode == 0, done.stdout + done.stderr
    assert '"warning"' not in said(tmp_path / "out", "01")
