import mne
import numpy as np
import pytest
from scipy import signal

from bids_eegfmri.eeg.cleaning import decimation
from bids_eegfmri.eeg.cleaning.channels import recognise
from bids_eegfmri.eeg.cleaning.volumes import waveform
from bids_eegfmri.simulate.options import CAP_8

BARE = {"electrodes": CAP_8, "task": "rest", "ecg": False, "markers": "none", "volumes": 30}


def scans_in(raw, tr_s=None):
    read = decimation.read(raw, recognise(raw.ch_names, raw.get_channel_types(), ()), 250)
    trace = waveform.make_trace(list(read.data), read.rate_hz, read.source_rate_hz)
    return waveform.find_scans(trace, tr_s)


def assert_found(scans, true_s):
    (scan,) = scans
    assert scan.knows_tr
    assert scan.onsets_s == pytest.approx(true_s, abs=0.01)


@pytest.mark.parametrize(
    ("slices", "acquisition_s", "tr_s"),
    [(50, None, 1.0), (60, None, 1.0), (48, 0.96, None), (57, 0.95, None)],
)
def test_slices_at_the_rate_of_the_mains(simulate, slices, acquisition_s, tr_s):
    raw, truth = simulate(
        **BARE, tr_s=1.0, slices=slices, acquisition_s=acquisition_s, sfreq_hz=2000.0
    )
    raw._data += 3e-5 * np.sin(2 * np.pi * (50.02 if slices < 55 else 59.98) * raw.times)
    assert_found(scans_in(raw, tr_s), truth.volumes_s)


@pytest.mark.parametrize("sizes_uv", [(500, 150, 200), (300, 0, 100, 60)])
def test_mains_with_even_harmonics_is_no_scan(simulate, sizes_uv):
    raw = simulate(**BARE, gradient=False)[0]
    for order, size_uv in enumerate(sizes_uv, 1):
        raw._data += 1e-6 * size_uv * np.sin(2 * np.pi * 50 * order * raw.times)
    assert not scans_in(raw)


@pytest.mark.parametrize("spread", [0, 0.01])
def test_even_slices_show_the_volumes_only_if_they_differ(simulate, spread):
    options = BARE | {"slices": 36}  # at 1 kHz, nine of them are a whole number of samples
    (raw, truth), without = simulate(**options), simulate(**options, gradient=False)[0].get_data()
    places = ((raw.times - truth.volumes_s[0]) * 18).astype(int) % 36
    sizes = np.random.default_rng(0).normal(1, spread, 36)
    raw._data[:] = without + (raw._data - without) * sizes[places]
    if spread:
        assert_found(scans_in(raw), truth.volumes_s)
    else:
        assert [scan.knows_tr for scan in scans_in(raw)] == [False]


def test_an_artifact_under_large_slow_signals_is_found(simulate):
    options = BARE | {"acquisition_s": 1.8}
    (raw, truth), without = simulate(**options), simulate(**options, gradient=False)[0].get_data()
    sos = signal.butter(8, 45, fs=1000, output="sos")
    loud = signal.sosfilt(sos, np.random.default_rng(0).normal(0, 1e-3, without.shape))
    raw._data[:] = without + 0.1 * (raw._data - without) + loud
    assert_found(scans_in(raw), truth.volumes_s)


def test_a_comb_without_volumes_is_reported_and_not_notched(cleaning):
    rng = np.random.default_rng(0)
    data = 1e-6 * (rng.normal(size=(1, 75_000)) + 0.7 * np.tile(rng.normal(size=300), 250))
    cleaned = cleaning(mne.io.RawArray(data, mne.create_info(["Cz"], 250, "eeg")))
    assert any("0.8" in note.text and "no volumes" in note.text for note in cleaned.notes)
    assert len(cleaned.quality["LineFrequencies"]) < 5
    assert np.corrcoef(cleaned.raw.get_data(), data)[0, 1] > 0.99


def test_a_real_lead_without_sidecar_or_markers(shared, cleaning):
    lead_uv = np.loadtxt(shared / "data/ecg-7t/ecg_500hz.txt.gz")
    raw = mne.io.RawArray(
        1e-6 * lead_uv[None], mne.create_info(["Cz"], 500, "eeg"), verbose="error"
    )
    cleaned = cleaning(raw, pulse={"method": "none"})
    assert cleaned.volumes.main.period_s == pytest.approx(2, abs=0.001)
    assert len(cleaned.volumes.onsets_s) >= 234
    assert len(cleaned.quality["LineFrequencies"]) < 15
    sos = signal.butter(4, (1, 12), "bandpass", fs=250, output="sos")
    after, before = (
        signal.sosfiltfilt(sos, x)[15_000:-2000]
        for x in (1e6 * cleaned.raw.get_data()[0], signal.resample_poly(lead_uv, 1, 2))
    )
    assert np.linalg.norm(after - before) < 0.1 * np.linalg.norm(before)
    assert after @ before > 0.98 * before @ before
