"""The shipped recipes through the whole command: on small simulations, and on the phantom."""

import json
import subprocess
import sys
from dataclasses import replace

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from bids_eegfmri.eeg.evoked.epochs import cut_epochs
from bids_eegfmri.errors import InputError
from bids_eegfmri.report.blocks import NOT_DRAWN
from bids_eegfmri.settings.recipes import load_settings
from bids_eegfmri.simulate import Recording, Study, write_study
from bids_eegfmri.simulate.options import CAP_8

RECIPES = ("kruggel", "comi", "goldman", "negishi", "strobbe")
AUTO = ("eeg.gradient.method=auto", "eeg.pulse.method=auto")
QUICK = ("--set", "eeg.self_check=false")
SHORT = Recording(volumes=60, sfreq_hz=500, electrodes=CAP_8)


def one(out, pattern):
    (path,) = (p for p in out.glob(f"sub-01/*/*{pattern}") if "noscan_" not in p.name)
    return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path, sep="\t")


def report(out):
    page = (out / "sub-01.html").read_text("utf-8")
    assert NOT_DRAWN not in page
    return page


def eeg_study(folder, recording, **options):
    write_study(folder, Study(1, recording=recording, bold=False, t1w=False, **options))
    return folder


@pytest.mark.parametrize("name", RECIPES)
def test_the_default_cleaning_replaces_only_the_methods(name):
    own, mixed = load_settings([name]), load_settings([name], AUTO)
    assert "auto" not in (own.eeg.gradient.method, own.eeg.pulse.method)
    assert not mixed.eeg.gradient.is_fixed
    assert not mixed.eeg.loops_take_gradient
    assert mixed.model_copy(update={"eeg": own.eeg}) == own


def test_the_run_without_scanning_chooses_the_electrode(run_app, tmp_path):
    bids, out = eeg_study(tmp_path / "bids", SHORT, no_scan_run=True), tmp_path / "out"
    # Each run has one electrode with a larger response: O1 without scanning, O2 with it.
    for path in bids.rglob("*_eeg.vhdr"):
        lines, name = path.read_text("utf-8").splitlines(), "O1" if "noscan" in path.name else "O2"
        (row,) = (index for index, line in enumerate(lines) if f"={name}," in line)
        *before, resolution, unit = lines[row].split(",")
        lines[row] = ",".join([*before, str(2 * float(resolution)), unit])
        path.write_text("\n".join(lines), "utf-8")
    planted = ("evoked.components.P1.polarity=negative", "evoked.reject_uv=0", AUTO[1])
    run_app(
        bids, out, "participant", "--workflow", "comi", *QUICK, *(f"--set={s}" for s in planted)
    )

    peaks = one(out, "evoked_peaks.tsv")
    assert set(peaks.channel) == {"O1"}
    first = peaks.query("condition == 'standard' and component == 'P1'")
    assert first.latency_ms.item() == pytest.approx(100, abs=15)
    compared = one(out, "comparison.tsv").dropna(subset="component")
    assert compared[["r", "r_even", "r_odd_even_noscan"]].abs().le(1).all(axis=None)
    stages = one(out, "evoked_quality.json")["Stages"]
    sizes = {s["Stage"]: np.std(s["Microvolts"]) for s in stages if s["Condition"] == "target"}
    assert sizes["raw"] > sizes["after_gradient"] > sizes["clean"]
    for title in ("before and after each correction", "Reproducibility", "Cross-correlation"):
        assert title in report(out)


def alpha_after_over_before(state):
    times_s = np.array(state["Time"])
    band = signal.butter(3, (8, 12), "bandpass", fs=1 / np.diff(times_s).mean(), output="sos")
    power = signal.sosfiltfilt(band, np.array(state["Microvolts"], float)) ** 2
    return power[:, times_s > 1].mean() / power[:, times_s < 0].mean()


def test_alpha_shows_when_the_eyes_close_and_other_runs_are_skipped(run_app, tmp_path):
    cap = ("Fp1", "Fp2", "Cz", "CP1", "CP2", "Pz", "Oz", "O1")
    recording = replace(SHORT, electrodes=cap, loops=3, pulse=False, volumes=62)
    bids, out = eeg_study(tmp_path / "bids", replace(recording, task="eyes")), tmp_path / "out"
    eeg_study(bids, replace(recording, volumes=15, gradient=False))
    short = ("--set=eeg.loops.lms_reach_s=0.01", "--set=eeg.loops.lms_step=0.005")
    run_app(bids, out, "participant", "--workflow", "negishi", *QUICK, *short)

    found = one(out, "transitions_diagnostics.json")
    assert found["Channels"] == ["Cz-Pz", "Pz-Oz"]
    closed, opened = found["States"]
    assert closed["RmsMicrovolts"] > opened["RmsMicrovolts"]
    assert alpha_after_over_before(closed) > 1.5 > 1 / 1.5 > alpha_after_over_before(opened)
    assert set(one(out, "oddball_desc-evoked_peaks.tsv").channel) == {"Pz-CPz"}
    page = report(out)
    assert "No traces at eyes closed or eyes open" in page
    assert "the mean of CP1 and CP2 stands in" in page
    assert "Electrode drift" in page
    assert "The EEG at a change of state" in page


def test_neighbours_stand_in_for_an_electrode_and_without_them_the_channels_are_listed():
    def cut(names):
        volts = np.zeros((len(names), 2000))
        volts[:, 1050:1150] = 1e-6 * 2.0 ** np.arange(len(names))[:, None]
        raw = mne.io.RawArray(volts, mne.create_info(names, 250, "eeg"), verbose="error")
        events = pd.DataFrame({"onset": [4.0], "duration": 0.0, "trial_type": "target"})
        settings = load_settings(["negishi"], ["evoked.highpass_hz=0"]).evoked
        return cut_epochs(raw, events, settings).mean_uv((0.35, 0.45)).item()

    assert cut(["Fp1", "Fp2", "CP1", "CP2", "Pz"]) == pytest.approx(16 - (4 + 8) / 2, abs=0.01)
    assert cut(["Fp1", "Fp2", "CP1", "CP2", "Pz", "CPz"]) == pytest.approx(16 - 32, abs=0.01)
    with pytest.raises(InputError, match="names CPz, but the channels are Fp1, Fp2, CP1, Pz"):
        cut(["Fp1", "Fp2", "CP1", "Pz"])


@pytest.fixture
def on_phantom(shared, run_app, tmp_path):
    def run(recipe, scenario, *settings):
        make = [sys.executable, "-B", shared / "phantom/make.py", scenario, tmp_path]
        subprocess.run(make, check=True, capture_output=True)
        options = "--workflow", recipe, *(f"--set={text}" for text in settings)
        run_app(tmp_path / "bids", tmp_path / "out", "participant", *options)
        report(tmp_path / "out")
        return tmp_path / "out"

    return run


def latencies_ms(out, condition, component):
    peaks = one(out, "evoked_peaks.tsv")
    found = peaks.latency_ms[(peaks.condition == condition) & (peaks.component == component)]
    print(f"{component} at {found.round().tolist()} ms")
    return found


def dipoles_off_mm(out):
    places = one(out, "dipoles_peaks.tsv").sort_values("x")[["x", "y", "z"]].to_numpy()
    off_mm = np.linalg.norm(places - [[-16, -88, 2], [16, -88, 2]], axis=1)
    print(f"dipoles {off_mm.round(1)} mm off")
    return off_mm.max()


@pytest.mark.validation
def test_kruggel_finds_the_visual_peak_and_two_dipoles(on_phantom):
    """The phantom draws each participant's latency around 102 ms; this one's is 96 ms."""
    out = on_phantom("kruggel", "clustered")
    assert latencies_ms(out, "reversal", "P2").tolist() == pytest.approx([96, 96], abs=5)
    assert dipoles_off_mm(out) < 15
    quality = one(out, "cleaning_quality.json")
    print(f"{quality['TimeKept']:.0%} of the time, {quality['ProbeEvokedGain']:.0%} of a probe")


@pytest.mark.validation
def test_kruggels_dipoles_after_the_default_cleaning(on_phantom):
    assert dipoles_off_mm(on_phantom("kruggel", "clustered", *AUTO)) <= 8


@pytest.mark.validation
def test_comi_finds_the_visual_peak(on_phantom):
    out = on_phantom("comi", "checkerboard")
    assert latencies_ms(out, "reversal", "P1").item() == pytest.approx(102, abs=8)


@pytest.mark.validation
def test_goldman_tells_the_targets_apart_and_maps_them(on_phantom):
    out = on_phantom("goldman", "oddball")
    found = one(out, "trials_diagnostics.json")
    print(f"Az {found['BestAz']:.2f} at {found['BestTime']:.3f} s")
    assert found["BestAz"] > 0.75
    assert found["BestTime"] == pytest.approx(0.37, abs=0.06)
    assert one(out, "contrast-eegTrials_clusters.tsv").peak_z.max() > 0


@pytest.mark.validation
def test_negishi_finds_the_p300(on_phantom):
    out = on_phantom("negishi", "loops")
    assert latencies_ms(out, "target", "P300").item() == pytest.approx(370, abs=30)


@pytest.mark.validation
def test_strobbe_finds_both_hand_areas_in_both_modalities(on_phantom):
    out = on_phantom("strobbe", "stroop")
    image = nib.load(next(out.glob("sub-01/eeg/*stat-pseudoT*.nii.gz")))
    values = image.get_fdata()
    places, values = nib.affines.apply_affine(image.affine, np.argwhere(values)), values[values > 0]
    for x in (-38, 38):
        side = values * (places[:, 0] * x > 0)
        off_mm = np.linalg.norm(places[side.argmax()] - [x, -22, 56])
        print(
            f"pseudo-T at x = {x}: {off_mm:.1f} mm off, {side.max() / values.max():.0%} of the top"
        )
        assert off_mm < 15
        assert side.max() > 0.5 * values.max()
    clusters = one(out, "contrast-leftMinusRight_clusters.tsv").head(2)
    assert sorted(np.sign(clusters.peak_z)) == [-1, 1]
    assert (clusters.x * np.sign(clusters.peak_z) > 20).all()


@pytest.mark.validation
def test_another_normalisation_lifts_each_hand_over_the_noise(on_phantom):
    out = on_phantom("strobbe", "stroop", "sources.beamformer.normalization=noise-filter")
    peaks = one(out, "beamformer_peaks.tsv").query("statistic == 'pseudoZ'")
    for hand, x in (("left", 38), ("right", -38)):
        best = peaks[peaks.condition == hand].iloc[0]
        off_mm = np.linalg.norm(best[["x", "y", "z"]].to_numpy(float) - [x, -22, 56])
        print(f"{hand}: {off_mm:.1f} mm off, {best.value / best.noise_peak:.1f} times the noise")
        assert off_mm < 15
        assert best.value > best.noise_peak
