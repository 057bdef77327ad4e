from dataclasses import replace

import numpy as np
import pytest

from bids_eegfmri.simulate import CAP_8, Recording, simulate_eeg

SHORT = Recording(volumes=20, sfreq_hz=1000, electrodes=CAP_8)


def artifact_uv(recording):
    raw, truth = simulate_eeg(recording)
    return 1e6 * (raw.get_data("eeg") - truth.clean.get_data()), truth


def epochs(data, onsets_s, samples, sfreq_hz=1000):
    return data[:, np.round(np.asarray(onsets_s) * sfreq_hz).astype(int)[:, None] + samples]


def test_switching_artifacts_off_leaves_the_same_brain_signal():
    quiet, _ = simulate_eeg(replace(SHORT, gradient=False, pulse=False, ecg=False))
    _, truth = simulate_eeg(SHORT)
    np.testing.assert_array_equal(quiet.get_data(), truth.clean.get_data())


def test_gradient_artifact_repeats_with_the_volumes_except_for_head_motion():
    artifact, truth = artifact_uv(replace(SHORT, pulse=False))
    volumes = epochs(artifact, truth.volumes_s[1:], np.arange(2000))
    assert np.abs(volumes).max() > 500
    assert 2e-4 < volumes.std(axis=1).mean() / volumes.std() < 0.02
    assert not artifact[:, :5000].any()


@pytest.mark.parametrize(("markers", "count"), [("volume", 20), ("slice", 640), ("none", 0)])
def test_dummy_volumes_leave_an_artifact_but_no_marker(markers, count):
    recording = replace(SHORT, markers=markers, dummy_volumes=2, clock_ppm=100, pulse=False)
    artifact, truth = artifact_uv(recording)
    assert truth.clean.annotations.count().get("Response/R128", 0) == count
    assert truth.volumes_s[:2] == pytest.approx([9.0009, 11.0011])
    assert np.abs(artifact[:, 5000:9000]).max() > 500


def test_pulse_follows_the_r_peaks_and_varies_between_beats():
    recording = replace(SHORT, gradient=False)
    artifact, truth = artifact_uv(recording)
    beats = epochs(artifact, truth.beats_s[1:-1], np.arange(600))
    assert 0.1 < (beats - beats.mean(axis=1, keepdims=True)).std() / beats.std() < 0.5
    ecg = epochs(simulate_eeg(recording)[0].get_data("ecg"), truth.beats_s[:-1], np.r_[-99:100])
    assert abs(ecg.mean(axis=1).argmax() - 99) <= 1


def test_late_response_has_the_planted_latency_and_single_trial_sizes():
    _, truth = simulate_eeg(replace(SHORT, volumes=300, sfreq_hz=200, gradient=False))
    targets = truth.events[truth.events.trial_type == "target"]
    trials = epochs(truth.clean.get_data("Pz"), targets.onset, np.arange(120), 200)[0]
    assert trials.mean(axis=0).argmax() / 200 == pytest.approx(0.35, abs=0.03)
    assert np.corrcoef(trials[:, 60:80].mean(axis=1), targets.amplitude)[0, 1] > 0.6
