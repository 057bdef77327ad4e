"""Power and inter-trial coherence by Morlet wavelets, where the EEG under the wavelet is good."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints
from bids_eegfmri.eeg.continuous import Signals
from bids_eegfmri.eeg.electrodes import standard_montage
from bids_eegfmri.errors import InputError
from bids_eegfmri.settings.oscillations import OscillationsSettings

STEP_S = 0.04
LEAST_CYCLES, CYCLES_PER_HZ = 2.5, 0.5  # above 5 Hz every wavelet has an SD of 80 ms
LEAST_GOOD = 0.9  # of a wavelet's weight
LEAST_TRIALS = 5


@dataclass(frozen=True)
class TimeFrequency:
    """Arrays are (channels, frequencies, times), and NaN where too few trials are good."""

    hz: Floats
    times_s: Floats
    decibels: Floats
    """Against the baseline of the same trials."""
    coherence: Floats
    trials: Ints
    """(frequencies, times): how many are good."""


def analyse(
    signals: Signals, trials_s: Mapping[str, Floats], settings: OscillationsSettings
) -> dict[str, TimeFrequency]:
    """``trials_s`` has (trials, 2) for each condition: the onset and the time zero."""
    hz = np.geomspace(*settings.range_hz, settings.frequencies)
    if hz[-1] > 0.4 * signals.sfreq_hz:
        raise InputError(
            f"EEG at {signals.sfreq_hz:g} Hz cannot show {hz[-1]:g} Hz; see oscillations.range_hz."
        )
    # Nothing can fold down onto the wavelets from under the low-pass's edge.
    factor = max(int(signals.sfreq_hz / (3 * hz[-1])), 1)
    data = signals.filtered(0, 1.5 * hz[-1] * (factor > 1)).data_uv[:, ::factor]
    rate_hz, cycles = signals.sfreq_hz / factor, np.maximum(CYCLES_PER_HZ * hz, LEAST_CYCLES)
    good = (
        np.array(
            [
                ndimage.gaussian_filter1d(
                    signals.good[::factor] * 1.0, sd_s * rate_hz, mode="constant"
                )
                for sd_s in cycles / (2 * np.pi * hz)
            ]
        )
        >= LEAST_GOOD
    )
    lags_s = [np.arange(a, b + 1e-6, STEP_S) for a, b in (settings.baseline, settings.window)]
    places = {
        name: np.c_[own[:, :1] + lags_s[0], own[:, 1:] + lags_s[1]] * rate_hz
        for name, own in trials_s.items()
    }
    samples = {
        name: np.round(own).astype(int).clip(0, data.shape[1] - 1) for name, own in places.items()
    }
    wavelets = _wavelets(rate_hz, hz, cycles)
    found, before = {}, len(lags_s[0])
    for name, at in samples.items():
        # An event lies between two samples, and the phase turns on meanwhile.
        turns = np.exp(2j * np.pi * hz * (places[name] - at)[..., None] / rate_hz)
        weights = (turns * good.T[at]).astype(np.complex64)
        one = partial(
            _over_trials, at=at, wavelets=wavelets, weights=weights, induced=settings.induced
        )
        power, phase = np.stack(parallel.each(one, data), axis=1)
        counts = good[:, at].sum(axis=1)
        usual = power[..., :before].sum(-1) / _enough(
            counts[:, :before].sum(-1), LEAST_TRIALS * before
        )
        power, phase = (
            x[..., before:] / _enough(counts[:, before:], LEAST_TRIALS) for x in (power, phase)
        )
        decibels = 10 * np.log10((power + 1e-12) / (usual[..., None] + 1e-12))
        found[name] = TimeFrequency(hz, lags_s[1].round(6), decibels, phase, counts[:, before:])
    return found


def _enough(counts: Ints, least: int) -> Floats:
    return np.where(counts >= least, counts, np.nan)


def _wavelets(rate_hz: float, hz: Floats, cycles: Floats) -> Floats:
    """Return MNE's, reversed and centred, as lags by each frequency's real and imaginary part."""
    each = mne.time_frequency.morlet(rate_hz, hz, cycles, zero_mean=True)
    longest = max(map(len, each))
    padded = [np.pad(one[::-1], (longest - len(one)) // 2) for one in each]
    return np.ascontiguousarray(np.transpose(padded), np.complex64).view(np.float32)


def _over_trials(row: Floats, at: Ints, wavelets: Floats, weights: Floats, induced: bool) -> Floats:
    """Sum one channel's power and unit phasors over trials, as (2, frequencies, times).

    The wavelets are applied only at the samples ``at`` (trials, times). A bad one has no weight.
    """
    windows = sliding_window_view(np.pad(row - row.mean(), len(wavelets) // 2), len(wavelets))
    waves = (windows[at.ravel()].astype(np.float32, copy=False) @ wavelets).view(np.complex64)
    waves = waves.reshape(weights.shape) * weights
    sizes = np.abs(waves)
    power = np.sum(sizes**2, axis=0, dtype=float)
    if induced:
        counts = np.maximum(np.count_nonzero(sizes, axis=0), 2)
        power = (
            np.maximum(power - np.abs(waves.sum(axis=0)) ** 2 / counts, 0) * counts / (counts - 1)
        )
    return np.array([power.T, np.abs(np.sum(waves * (1 / (sizes + 1e-30)), axis=0)).T])


def by_area(channels: Sequence[str], values: Floats) -> dict[str, Floats]:
    """Average (channels, ...) within five parts of the scalp; over all where places are unknown."""
    places = standard_montage(channels).get_positions()["ch_pos"]
    rows: dict[str, list[int]] = {
        name: [] for name in ("frontal", "left central", "right central", "parietal", "occipital")
    }
    for name, (across_m, forward_m, _) in places.items():
        row = list(channels).index(name)
        if not -0.06 < forward_m < 0.035:
            rows[
                "frontal" if forward_m > 0 else "parietal" if forward_m > -0.095 else "occipital"
            ].append(row)
        else:  # the midline counts on both sides
            rows["left central"] += [row] * bool(across_m < 0.01)
            rows["right central"] += [row] * bool(across_m > -0.01)
    areas = {name: values[own].mean(axis=0) for name, own in rows.items() if own}
    return areas or {"all electrodes": values.mean(axis=0)}
