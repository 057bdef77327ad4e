"""Every scenario of the phantom, through the command line and the phantom's own scoring."""

import json
import subprocess
import sys

import pytest

pytestmark = pytest.mark.validation

SCENARIOS = ["oddball", "checkerboard", "clustered", "loops", "stroop", "multiband", "real-eeg"]


@pytest.fixture
def scored(shared, tmp_path, run_app):
    def script(name, *arguments):
        command = [sys.executable, shared / "phantom" / name, *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def run(scenario, *options):
        made = script("make.py", scenario, tmp_path, "--set", "bold=false")
        assert made.returncode == 0, made.stderr
        run_app(tmp_path / "bids", tmp_path / "out", "participant", *options)
        goals = ["eeg_", "erp_", "noscan_", "volume", "beats_"]
        done = script("score.py", tmp_path, tmp_path / "out", "--only", *goals)
        print(done.stdout)
        rows = [line.split() for line in done.stdout.splitlines()[:-1]]
        return done, {row[0]: float(row[1]) for row in rows}

    return run


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_default_meets_the_goals_and_knows_its_gain(scored, tmp_path, scenario):
    done, figures = scored(scenario, *["--set", "eeg.ocular.method=ica"] * (scenario == "stroop"))
    assert done.returncode == 0, done.stdout + done.stderr
    paths = list(tmp_path.glob("out/sub-01/eeg/*_desc-cleaning_quality.json"))
    assert paths
    for path in paths:
        true = figures["noscan_eeg_gain" if "noscan" in path.name else "eeg_gain"]
        assert json.loads(path.read_text())["ProbeGain"] == pytest.approx(true, abs=0.07)


def test_the_templates_do_as_well_as_templates_can(scored):
    options = ["--set", "eeg.gradient.method=template", "--set", "eeg.pulse.method=template"]
    assert scored("oddball", *options)[1]["eeg_error"] < 1.5
