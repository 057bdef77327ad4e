"""Group results from derivatives that are written here."""

import mne
import numpy as np
import pandas as pd
import pytest

from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.group import oscillations, sleep
from bids_eegfmri.group.cohort import Cohort
from bids_eegfmri.report import oscillations as oscillation_figures
from bids_eegfmri.report import sleep as sleep_figures
from bids_eegfmri.report.blocks import section
from bids_eegfmri.settings.group import GroupSettings

LABELS = [f"{n:02d}" for n in range(6)]
HZ, TIMES_S = np.geomspace(4, 40, 8), np.arange(-5, 20) * 0.04


@pytest.fixture
def cohort(tmp_path):
    return Cohort(tmp_path, "a", LABELS, pd.DataFrame(index=LABELS), GroupSettings())


def drawn(cohort, *drawers):
    made = section("", Results(cohort.root, {"task": "a"}, {"task-a"}), *drawers)
    assert made.notes == []
    return len(made.blocks)


def test_a_burst_of_power_survives_and_chance_coherence_does_not(cohort):
    rng, out = np.random.default_rng(0), Writer(cohort.root)
    info = mne.create_info(["Fz", "C3", "C4", "Pz", "Oz"], 25, "eeg")
    for label in LABELS:
        decibels = rng.normal(0, 0.5, (2, 5, 8, 25))
        decibels[0, 1, 5:7, 15:20] += 3
        coherence = np.abs(np.exp(2j * np.pi * rng.random((20, 2, 5, 8, 25))).mean(axis=0))
        for kind, values in (("tfr_power", decibels), ("tfr_coherence", coherence)):
            tfrs = [
                mne.time_frequency.AverageTFRArray(info, own, TIMES_S, HZ, nave=20, comment=name)
                for name, own in zip(("größer", "plain"), values, strict=True)
            ]
            trials = {tfr.comment: np.full((8, 25), 20) for tfr in tfrs}
            with out.file(kind, {"sub": label, "task": "a"}, Trials=trials) as path:
                mne.time_frequency.write_tfrs(path, tfrs)
    oscillations.analyse_oscillations(cohort, out, 0)
    found = find(cohort.root, None, "tfr_clusters")[0].table()
    assert found[["measure", "condition", "area"]].to_numpy().tolist() == [
        ["power", name, "left central"] for name in ("größer", "größer - plain")
    ]
    assert found.start_ms[0] == pytest.approx(400, abs=50)
    assert drawn(cohort, oscillation_figures.group_time_frequency) == 2


def test_sleep_is_summed_over_runs_and_automatic_stages_are_kept_apart(cohort):
    out = Writer(cohort.root)
    for label in LABELS[:3]:
        for run, (minutes, count) in enumerate([(2.0, 2), (6.0, 14)], 1):
            names = {"sub": label, "task": "a", "run": str(run)}
            row = {"stage": "N2", "minutes": minutes, "spindles": count}
            row |= {"spindle_uv": 10.0 * run, "spindle_hz": 13.0}
            stages = "automatic, provisional" if label == "02" else "scored"
            out.table("sleep_summary", names, pd.DataFrame([row]), Stages=stages)
            wave = {"Time": [0, 1], "Microvolts": [-run, int(label)], "Events": count}
            out.json("sleep_diagnostics", names, {"Means": {"spindle": wave, "slowWave": None}})
            pair = {"stage": "N2", "region": "A", "other": "B", "r": 0.5, "volumes": 60}
            out.table("stage_correlations", names, pd.DataFrame([pair]))
    sleep.summarise_sleep(cohort, out)
    people = find(cohort.root, None, "sleep_summary")[0].table()
    assert people.participant_id.tolist() == ["sub-00", "sub-01"]
    assert people.loc[0, ["spindles_per_min", "spindle_uv"]].tolist() == [2, 18.75]
    assert find(cohort.root, None, "sleep_waves")[0].table()["mean"].tolist() == [-1.875, 0.5]
    assert find(cohort.root, None, "stage_correlations")[0].table().r[0] == 0.5
    assert drawn(cohort, sleep_figures.mean_waves, sleep_figures.correlations) == 3
