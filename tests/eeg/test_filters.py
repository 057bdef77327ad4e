import numpy as np
import pytest

from bids_eegfmri import parallel
from bids_eegfmri.eeg import filters

RATE_HZ = 250
HZ = np.array([0.03, 0.2, 0.9, 11.0, 16.7, 37.0, 90.0])


def tones(samples, gains=1.0):
    """Cosines that are level at both ends, so that mirroring continues them exactly."""
    hz = np.round(HZ * 2 * (samples - 1) / RATE_HZ) / 2 / (samples - 1) * RATE_HZ
    waves = np.cos(2 * np.pi * np.outer(hz, np.arange(samples) / RATE_HZ))
    return hz, (100 * gains * np.ones(len(hz))) @ waves


def butterworth(hz, low_hz, high_hz, order):
    above = 1 / (1 + (low_hz / hz) ** (2 * order)) if low_hz else 1
    return above / (1 + (hz / (high_hz or np.inf)) ** (2 * order))


@pytest.mark.parametrize("samples", [20_003, 5 * filters.BLOCK + 11])
@pytest.mark.parametrize(
    ("band", "step"),
    [
        ((0.05, None, 2), 1),
        ((0.2, None, 2), 1),
        ((1, 40, 4), 1),
        ((30, None, 2), 1),
        ((1, 8, 4), 4),
    ],
)
def test_every_tone_gets_butterworths_gain_across_blocks_and_at_the_ends(samples, band, step):
    hz, wave = tones(samples)
    data = np.array([wave + 3000, -wave], np.float32)
    expected = np.outer([1, -1], tones(samples, butterworth(hz, *band))[1][::step])
    assert np.abs(filters.filtered(data, RATE_HZ, *band, step) - expected).max() < 0.1
    held = filters.Spectra.of(data, RATE_HZ, band[2] / band[0])
    assert np.abs(held.band(*band, step) - expected).max() < 0.1


def test_parts_add_up_and_mix_like_the_data():
    data = np.random.default_rng(0).normal(5, 1, (6, 3 * filters.BLOCK)).astype(np.float32)
    held, mixing = filters.Spectra.of(data, RATE_HZ, 4 / 3), np.eye(6)[:2] - np.eye(6)[4:]
    whole = filters.filtered(data, RATE_HZ, None, 40, order=4)
    assert np.abs(held.part(0, 3) + held.part(3, 40) - whole).max() < 1e-3
    assert np.abs(held.mixed(mixing).part(0, 40) - mixing @ whole).max() < 1e-3


@pytest.mark.parametrize("band", [(0.2, None), (1, 40)])
def test_chosen_rows_and_more_cores_change_nothing(band):
    data = np.random.default_rng(0).normal(size=(14, 3 * filters.BLOCK)).astype(np.float32)
    rows = np.arange(14) % 3 > 0
    with parallel.using(lambda: 3):
        chosen = filters.filtered(data, RATE_HZ, *band, rows=rows)
    assert np.array_equal(chosen, filters.filtered(data[rows], RATE_HZ, *band))
