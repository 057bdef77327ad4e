"""One participant through the whole program: runs sound, faulty, unscanned and resting."""

import json
from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_eegfmri.simulate import CAP_8, Recording, Study, write_study

STEM = "sub-01_task-oddball"
RECORDING = Recording(
    volumes=70, slices=22, voxel_mm=7, sfreq_hz=500, electrodes=CAP_8, spikes=12, clock_ppm=30
)
RECIPE = """
[evoked.components]
P300 = { window = [0.28, 0.42], polarity = "positive", electrodes = "pz" }
N1 = { window = [0.06, 0.14], polarity = "negative", electrodes = "O1" }
[trials]
permutations = 99
[fusion]
components = { P300 = "target" }
events = ["spike", "seizure"]
[bold]
resolution_mm = 5
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory, run_app):
    folder = tmp_path_factory.mktemp("fusion")
    bids, out = folder / "bids", folder / "out"
    truths = write_study(bids, Study(1, runs=4, recording=RECORDING, t1w=False, no_scan_run=True))
    write_study(bids, Study(1, recording=replace(RECORDING, task="rest", movements=2), t1w=False))
    (bids / f"sub-01/eeg/{STEM}_run-2_events.tsv").unlink()
    path = bids / f"sub-01/func/{STEM}_run-3_events.tsv"
    events = pd.read_csv(path, sep="\t")
    events.assign(onset=events.onset + RECORDING.tr_s).to_csv(path, sep="\t", index=False)
    # More images than the EEG shows volumes, marked or not.
    path = bids / f"sub-01/func/{STEM}_run-4_bold.nii.gz"
    image = nib.load(path)
    longer = np.asarray(image.dataobj)[..., np.r_[0:70, 55:70]]
    nib.Nifti1Image(longer, image.affine, image.header).to_filename(path)
    (folder / "recipe.toml").write_text(RECIPE)
    run_app(bids, out, "participant", "--workflow", folder / "recipe.toml", "--nprocs", 1)
    return out, truths


def table(out, pattern):
    (path,) = out.glob(f"sub-01/*/{STEM}_{pattern}")
    return pd.read_csv(path, sep="\t")


def warnings(out, run):
    records = [json.loads(path.read_text()) for path in out.glob(f"logs/sub-01/**/*{run}_*.json")]
    notes = [note for record in records for note in record["notes"]]
    return " ".join(note["text"] for note in notes if note["level"] == "warning")


@pytest.mark.parametrize(
    ("label", "place", "sign"),
    [
        ("eegTrials", "eegTrials", 1),
        ("eegP300", "eegTrials", 1),
        ("eegAlpha", "eegAlpha", -1),
        ("eegSpike", "spikes", 1),
    ],
)
def test_each_map_finds_its_region_in_the_sound_runs_together(study, label, place, sign):
    out, truths = study
    clusters = table(out, f"space-*_contrast-{label}_clusters.tsv")
    strongest = clusters.loc[clusters.peak_z.abs().idxmax()]
    planted = truths[f"{STEM}_run-1"].bold.places_mni[place]
    assert (
        np.linalg.norm(strongest[["x", "y", "z"]].to_numpy(float) - planted)
        < 2 * RECORDING.voxel_mm
    )
    assert sign * strongest.peak_z > 4
    (sidecar,) = out.glob(f"sub-01/func/{STEM}_space-*_contrast-{label}_clusters.json")
    assert json.loads(sidecar.read_text())["Runs"] == [f"{STEM}_run-1", f"{STEM}_run-2"]


def test_resting_run_without_events_gets_its_alpha_map(study):
    out, truths = study
    (path,) = out.glob("sub-01/func/*task-rest*contrast-eegAlpha_stat-z_statmap.nii.gz")
    image = nib.load(path)
    lowest = np.unravel_index(image.get_fdata().argmin(), image.shape)
    planted = truths[f"{STEM}_run-1"].bold.places_mni["eegAlpha"]
    assert np.linalg.norm(nib.affines.apply_affine(image.affine, lowest) - planted) < 14
    assert image.get_fdata()[lowest] < -4


@pytest.mark.parametrize(("run", "reason"), [("run-3", "events"), ("run-4", "volumes")])
def test_unrelated_clocks_give_a_reason_and_no_fused_map_but_all_else(study, run, reason):
    out, _ = study
    assert reason in warnings(out, run).split("No EEG-informed map was written.")[1]
    assert not list(out.glob(f"sub-01/func/*{run}*eeg*"))
    for kept in ("desc-clean_eeg.vhdr", "desc-evoked_ave.fif", "*target_stat-z_statmap.nii.gz"):
        assert list(out.glob(f"sub-01/*/{STEM}_{run}_{kept}"))


def test_task_model_is_free_of_eeg_regressors_and_the_guard_reports_on_each(study):
    out, _ = study
    assert not table(out, "run-1_design.tsv").columns.str.startswith("eeg").any()
    assert table(out, "run-1_desc-eegRegressors_timeseries.tsv").shape == (70, 4)
    path = out / f"sub-01/func/{STEM}_run-1_desc-eegRegressors_quality.json"
    guarded = json.loads(path.read_text())["Regressors"]["eegAlpha"]
    assert (len(guarded["Motion"]), list(guarded["Task"])) == (8, ["standard", "target"])
    assert 'No eegSeizure map: the EEG has no "seizure"' in warnings(out, "run-1")


def test_trials_tables_follow_the_planted_amplitudes_also_where_only_func_has_events(study):
    out, truths = study
    trials = pd.concat([table(out, f"run-{run}_desc-trials_events.tsv") for run in range(1, 5)])
    events = pd.concat([truth.eeg.events for truth in truths.values() if truth.bold])
    np.testing.assert_allclose(trials.onset, events.onset, atol=0.003)
    targets = trials.assign(planted=events.amplitude.to_numpy()).query("trial_type == 'target'")
    assert targets.discriminator.corr(targets.planted) > 0.65
    assert targets.P300_uv.corr(targets.planted) > 0.4


def test_scanned_runs_are_pooled_and_compared_with_the_one_that_is_not(study):
    out, truths = study
    evokeds = mne.read_evokeds(out / f"sub-01/eeg/{STEM}_desc-evoked_ave.fif", verbose="error")
    assert [evoked.comment for evoked in evokeds] == ["standard", "target", "standard - target"]
    scanned = sum(len(truth.eeg.events) for truth in truths.values() if truth.bold)
    assert scanned - 5 <= evokeds[0].nave + evokeds[1].nave <= scanned
    assert np.isfinite(evokeds[0].info["chs"][0]["loc"][:3]).all()
    compared = table(out, "desc-scanVsNoScan_comparison.tsv")
    late = compared.query("condition == 'target' and component == 'P300'").iloc[0]
    assert late.r > 0.8
    assert late.latency_scan_ms == pytest.approx(350, abs=25)
