import mne
import numpy as np
import pytest
from scipy import signal

from bids_eegfmri.eeg.cleaning.gradient import adaptive
from bids_eegfmri.eeg.cleaning.self_check import remains
from bids_eegfmri.eeg.cleaning.state import Findings
from bids_eegfmri.simulate.options import CAP_31

NO_SCANNER = {"gradient": False, "pulse": False, "ecg": False, "markers": "none", "task": "rest"}


def said(cleaned, level):
    return " ".join(note.text for note in cleaned.notes if note.level == level)


@pytest.mark.parametrize("erased", [True, False])
def test_it_sees_discharges_that_were_taken_for_the_pulse(simulate, cleaning, erased):
    raw = simulate(**NO_SCANNER, electrodes=CAP_31, sfreq_hz=250.0)[0]
    places = mne.channels.make_standard_montage("colin27_1020").get_positions()["ch_pos"]
    away_m = np.array([np.linalg.norm(places[name] - places["T7"]) for name in raw.ch_names])
    onsets_s = np.cumsum(np.random.default_rng(0).normal(0.6, 0.05, 170))
    wave = np.exp(-(((raw.times[:, None] - onsets_s) / 0.025) ** 2)).sum(axis=1)
    raw._data -= 1e-4 * np.outer(np.exp(-away_m / 0.05) - 0.3, wave)
    pulse = {"method": "template" if erased else "none"}
    cleaned = cleaning(raw, beats_s=onsets_s, self_check=True, pulse=pulse)
    assert cleaned.quality["ProbeGain"] > 0.9
    assert cleaned.quality["ProbeOwnGain"] == pytest.approx(0 if erased else 1, abs=0.3)
    assert ("own largest waves" in said(cleaned, "warning")) == erased


def test_it_sees_scores_that_take_heart_locked_signal(nodding, cleaning, monkeypatch):
    raw, protocol, true = nodding
    monkeypatch.setattr(adaptive, "_plausible", lambda *_: 1)
    monkeypatch.setattr(Findings, "beats", None)  # with them, a second fit takes less
    monkeypatch.setattr(remains, "_by_default", lambda state, _: state)  # which needs the beats
    cleaned = cleaning(raw, protocol, self_check=True, pulse={"method": "none"})
    found, real = 1e6 * cleaned.raw.get_data()[0], signal.resample_poly(true, 1, 4)
    gain = found @ real / (real @ real)
    assert gain < 0.9
    assert cleaned.quality["ProbeOwnGain"] < cleaned.quality["ProbeGain"] - 0.05
    assert cleaned.quality["ProbeOwnGain"] == pytest.approx(gain, abs=0.07)


def test_spikes_show_what_a_fit_to_each_beat_takes(simulate, cleaning):
    raw = simulate(gradient=False, sfreq_hz=250.0, electrodes=CAP_31[::4])[0]
    plain, fitted = (
        cleaning(raw, self_check=True, pulse={"method": method}) for method in ("template", "obs")
    )
    assert plain.quality["ProbeSpikeGain"] > 0.9
    assert fitted.quality["ProbeSpikeGain"] < plain.quality["ProbeSpikeGain"] - 0.15


def test_held_out_beats_and_the_cycles_power_show_what_is_left(simulate, cleaning):
    raw = simulate(gradient=False, sfreq_hz=250.0)[0]
    default, wrong = (
        cleaning(raw, self_check=True, pulse={"method": method}).quality
        for method in ("auto", "model-fit")
    )
    assert default["HeldOutResidueMicrovolts"] < 0.1 * default["HeldOutResidueBeforeMicrovolts"]
    assert wrong["HeldOutResidueMicrovolts"] > 0.3 * wrong["HeldOutResidueBeforeMicrovolts"]
    assert default["HeartCyclePowerRatio"] < 1.6 < wrong["HeartCyclePowerRatio"]


@pytest.mark.validation
@pytest.mark.parametrize("with_ecg", [True, False])
def test_a_real_pulse_is_removed(shared, cleaning, with_ecg):
    path = shared / "data/pulse-in-scanner/bids/sub-01/eeg/sub-01_task-rest_eeg.vhdr"
    raw = mne.io.read_raw(path, preload=True, verbose="error").set_channel_types({"ECG": "ecg"})
    raw = raw if with_ecg else raw.drop_channels("ECG")
    figures = {
        method: cleaning(raw, self_check=True, pulse={"method": method}).quality
        for method in ("auto", "template", "obs")
    }
    shown = (
        "Heartbeats HeldOutResidueBeforeMicrovolts HeldOutResidueMicrovolts HeartCyclePowerRatio "
        "ProbeGain ProbeSpikeGain"
    )
    for method, own in figures.items():
        print(with_ecg, method, {name: round(own[name], 2) for name in shown.split()})
    default = figures["auto"]
    assert default["HeldOutResidueMicrovolts"] < 0.2 * default["HeldOutResidueBeforeMicrovolts"]
    assert default["ProbeGain"] > max(figures["obs"]["ProbeGain"], 0.85)
