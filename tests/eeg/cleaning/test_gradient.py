import numpy as np
import pytest
from scipy import signal

from bids_eegfmri.eeg.cleaning.gradient import adaptive

ALONE = {"pulse": {"method": "none"}, "lines": {"method": "none"}}


def said(cleaned, level):
    return " ".join(note.text for note in cleaned.notes if note.level == level)


def bumps(times_s, onsets_s, width_s):
    return sum(np.exp(-(((times_s - at_s) / width_s) ** 2)) for at_s in onsets_s)


@pytest.mark.parametrize(("volumes", "most"), [(300, 12), (1500, 12), (1500, 2)])
def test_the_scores_are_the_planted_changes_in_scans_of_any_length(volumes, most):
    rng = np.random.default_rng(0)
    planted = np.linalg.qr(rng.normal(size=(volumes, 3)))[0]
    table = planted * [3000, 100, 10] @ rng.normal(size=(3, 3000))
    table += rng.normal(size=table.shape)
    scores = adaptive._components(table.astype(np.float32), most)
    assert np.abs(planted.T @ scores) == pytest.approx(np.eye(3)[:, :most], abs=0.03)


def with_response(raw, onsets_s):
    pattern = np.linspace(0, 2e-5, len(raw.ch_names) - 1)
    raw._data[:-1] += np.outer(pattern, bumps(raw.times, onsets_s + 0.2, 0.04))

    def gain(cleaned):
        peak, before = (
            cleaned.raw.get_data("eeg")[:, cleaned.raw.time_as_index(onsets_s + at_s, True)]
            for at_s in (0.2, 0.08)
        )
        return pattern @ (peak - before).mean(axis=1) / (pattern @ pattern)

    return gain


@pytest.mark.parametrize(
    ("every", "settings", "recovered"),
    [
        (1.0, {}, True),
        (1.0, {"keep_volume_response": False}, False),
        (0.6, {"keep_volume_response": False}, True),
        (0.6, {"method": "template"}, False),
    ],
)
def test_responses_locked_to_the_scanner(simulate, cleaning, every, settings, recovered):
    raw, truth = simulate(task="rest", volumes=100)
    onsets_s = truth.volumes_s[np.random.default_rng(0).random(100) < every] + 0.4
    gain = with_response(raw, onsets_s)
    cleaned = cleaning(raw, events_s={"flash": onsets_s}, gradient=settings, self_check=True)
    assert gain(cleaned) == pytest.approx(1, abs=0.17) if recovered else gain(cleaned) < 0.6
    assert (cleaned.quality["ProbeEvokedGain"] > 0.8) == recovered
    assert ("in step with the scanner" in said(cleaned, "warning")) != recovered


@pytest.mark.parametrize(
    "options",
    [
        {"tr_s": 3.0, "slices": 20, "acquisition_s": 1.7, "sfreq_hz": 2048.0, "clock_ppm": 30},
        {"tr_s": 1.1, "slices": 13, "acquisition_s": 1.06, "volumes": 100},
    ],
    ids=["sparse", "short pause"],
)
def test_a_response_to_every_volume_stays_without_being_listed(simulate, cleaning, options):
    raw, truth = simulate(task="rest", **options)
    gain = with_response(raw, truth.volumes_s + 0.4)
    cleaned = cleaning(raw, events_s={})
    assert gain(cleaned) == pytest.approx(1, abs=0.2)
    if len(truth.volumes_s) >= 100:  # with fewer, chance could give as much
        assert "comes with every volume" in said(cleaned, "info")


def test_slices_that_differ_are_removed_as_whole_volumes(simulate, cleaning, compare):
    raw, truth = simulate(task="rest")
    without = simulate(task="rest", gradient=False)[0].get_data()
    since_s = (raw.times - truth.volumes_s[0]) % 2
    raw._data[:] = without + (raw._data - without) * np.where(since_s < 0.31, 4, 1)
    cleaned = cleaning(raw, events_s={"flash": truth.volumes_s + 0.4})
    assert "cannot be told from the artifact" in said(cleaned, "warning")
    assert compare(cleaned.raw, truth.clean)[0] < 0.4


def test_a_gradient_that_nods_with_the_heart_takes_no_slow_wave_with_it(nodding, cleaning):
    raw, protocol, true = nodding
    cleaned = cleaning(raw, protocol, **ALONE)
    sos = signal.butter(4, (1, 40), "bandpass", fs=250, output="sos")
    found, real = (
        signal.sosfiltfilt(sos, x)[5000:-5000]
        for x in (1e6 * cleaned.raw.get_data()[0], signal.resample_poly(true, 1, 4))
    )
    assert np.linalg.norm(found - real) < 0.12 * np.linalg.norm(real)
