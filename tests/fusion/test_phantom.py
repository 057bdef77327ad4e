"""The default analysis on the phantom, which is a model apart from ``simulate``."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.validation


@pytest.fixture
def processed(shared, run_app, tmp_path):
    def process(scenario, *changes):
        folder = tmp_path / "-".join([scenario, *changes[-1:]]).replace("=", "")
        make = [sys.executable, shared / "phantom/make.py", scenario, folder]
        subprocess.run([*make, *(["--set", *changes] if changes else [])], check=True)
        run_app(folder / "bids", folder / "out", "participant")
        return folder

    return process


@pytest.mark.parametrize(
    ("scenario", "goals"),
    [
        ("oddball", ["trial_r", "eegTrials_"]),
        ("loops", ["trial_r", "eegTrials_"]),
        ("multiband", ["eegAlpha_"]),
    ],
)
def test_goals_of_single_trials_and_alpha(shared, processed, scenario, goals):
    folder = processed(scenario)
    score = [sys.executable, shared / "phantom/score.py", folder, folder / "out", "--only", *goals]
    done = subprocess.run(score, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_visual_response_is_the_same_with_and_without_scanning(processed):
    (path,) = processed("checkerboard").glob("out/sub-01/eeg/*_comparison.tsv")
    table = pd.read_csv(path, sep="\t")
    peak = table[(table.amplitude_noscan_uv > 0) & table.latency_noscan_ms.between(85, 115)]
    assert abs(peak.latency_difference_ms.item()) <= 4
    assert table.set_index("channel").r[["O1", "O2"]].min() >= 0.9


def test_uncoupled_runs_with_movements_seldom_give_a_cluster(processed):
    changes = ("coupled=false", "movements=8", "sfreq=2000", "no_scan_run=false")
    seeds_with_clusters = {"eegTrials": 0, "eegAlpha": 0}
    for seed in range(1, 11):
        folder = processed("oddball", *changes, f"seed={seed}")
        for label in seeds_with_clusters:
            (path,) = folder.glob(f"out/sub-01/func/*_contrast-{label}_clusters.tsv")
            seeds_with_clusters[label] += len(pd.read_csv(path, sep="\t")) > 0
    assert max(seeds_with_clusters.values()) <= 2, seeds_with_clusters


def test_shuffled_trial_types_leave_az_at_chance(shared, run_app, tmp_path):
    make = [sys.executable, shared / "phantom/make.py", "oddball", tmp_path, "--set"]
    subprocess.run([*make, "bold=false", "no_scan_run=false", "sfreq=2000"], check=True)
    (path,) = tmp_path.glob("bids/sub-01/eeg/*_events.tsv")
    events = pd.read_csv(path, sep="\t")
    shuffled = np.random.default_rng(0).permutation(events.trial_type)
    events.assign(trial_type=shuffled).to_csv(path, sep="\t", index=False)
    run_app(tmp_path / "bids", tmp_path / "out", "participant")
    (path,) = tmp_path.glob("out/sub-01/eeg/*_desc-trials_diagnostics.json")
    found = json.loads(path.read_text())
    assert np.mean(found["Az"]) == pytest.approx(0.5, abs=0.06)
    assert found["BestAz"] < found["Threshold"]
