"""Figures that say how much artifact is left. Data are good EEG channels by samples, in µV."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.cleaning.pulse import mean_beat
from bids_eegfmri.eeg.cleaning.self_check import heart_cycle
from bids_eegfmri.eeg.cleaning.state import Findings
from bids_eegfmri.eeg.filters import Spectra
from bids_eegfmri.eeg.signals import summed_power, welch

WINDOW_S = 30.0
SEGMENT_S = 2.0  # coarse enough that a harmonic's sidebands count, which no template removes
HIGHEST_HARMONIC_HZ = 70.0


def spectrum(
    data: Floats, rate_hz: float, segment_s: float = SEGMENT_S, rows: Mask | None = None
) -> tuple[Floats, Floats]:
    """Return frequencies and the median channel's power density in µV²/Hz."""
    hz, power = welch(data, rate_hz, round(segment_s * rate_hz))
    return hz, np.median(power if rows is None else power[rows], axis=0)


def harmonic_residue_db(
    data: Floats, rate_hz: float, slice_hz: float, lowpass_hz: float = 0
) -> float | None:
    """Return the power at the slice harmonics over that beside them; 0 dB means none is left."""
    hz, power = spectrum(data, rate_hz)
    ratios = []
    # On a filter's flank, and beyond it, a harmonic has no neighbours to compare with.
    highest_hz = min(HIGHEST_HARMONIC_HZ, 0.4 * rate_hz, 0.8 * lowpass_hz or np.inf)
    for harmonic_hz in np.arange(slice_hz, highest_hz, slice_hz):
        away_hz = np.abs(hz - harmonic_hz)
        beside = power[(away_hz > 1.2) & (away_hz < 3.5)]
        if min(abs(harmonic_hz - 50), abs(harmonic_hz - 60)) > 1 and beside.any():
            ratios.append(power[away_hz.argmin()] / np.median(beside))
    return float(10 * np.log10(np.mean(ratios))) if ratios else None


def windows_of(during: Mask, rate_hz: float) -> list[slice]:
    first, last = np.flatnonzero(during)[[0, -1]]
    count = max(round((last - first) / rate_hz / WINDOW_S), 1)
    bounds = np.linspace(first, last + 1, count + 1).astype(int)
    return [slice(a, b) for a, b in pairwise(bounds)]


def figures(
    stages: Iterable[tuple[str, Floats]],
    found: Findings,
    during: Mask,
    beats_s: Floats,
    slice_hz: float | None,
    lowpass_hz: float = 0,
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Measure ``raw``, ``after_gradient`` and ``clean`` over the scan, or else the whole run.

    The second result is the power over the heart cycle in the last two, where there are beats.
    """
    rate_hz, good = found.rate_hz, found.good
    where = during & good if (during & good).any() else good
    windows = windows_of(during, rate_hz)

    rms_uv: dict[str, float] = {}
    harmonics: dict[str, Any] = {}
    heart: dict[str, Any] = {}
    cycles: dict[str, Floats] = {}
    for name, data in stages:
        spectra = Spectra.of(data, rate_hz, heart_cycle.RINGING_S, found.eeg)
        band = spectra.band(*heart_cycle.BAND_HZ, heart_cycle.ORDER)
        power = summed_power(band)
        rms_uv[name] = float(np.sqrt(power[where].mean() / len(band)))
        if len(beats_s) > 3 and name != "raw":
            heart[name] = [_locked_uv(band, beats_s, rate_hz, good, own) for own in windows]
            cycles[name] = heart_cycle.power(power / len(band), found, beats_s)
        del band
        if slice_hz and name != "after_gradient":
            fast = spectra.band(5, None)
            fast *= good | found.gaps
            harmonics[name] = [
                harmonic_residue_db(fast[:, own], rate_hz, slice_hz, lowpass_hz) for own in windows
            ]
            del fast
        del spectra

    def fall_db(before: str, after: str) -> float:
        return float(20 * np.log10(rms_uv[before] / rms_uv[after]))

    return {
        "TimeKept": float(found.kept[during].mean()),
        "AmplitudeMicrovolts": rms_uv,
        "GradientPowerRemovedDecibels": fall_db("raw", "after_gradient"),
        "OtherPowerRemovedDecibels": fall_db("after_gradient", "clean"),
        "SliceFrequency": slice_hz,
        "SliceResidueDecibels": _median(harmonics.get("clean")),
        "SliceResidueBeforeDecibels": _median(harmonics.get("raw")),
        "HeartbeatResidueMicrovolts": _median(heart.get("clean")),
        "HeartbeatResidueBeforeMicrovolts": _median(heart.get("after_gradient")),
        "HeartCyclePowerRatio": heart_cycle.swing(cycles["clean"]) if cycles else None,
        "OverTime": {
            "Time": np.array([(w.start + w.stop) / 2 / rate_hz for w in windows]),
            "SliceResidueDecibels": harmonics.get("clean"),
            "HeartbeatResidueMicrovolts": heart.get("clean"),
            "TimeKept": [float(found.kept[window].mean()) for window in windows],
        },
    }, cycles


def _locked_uv(
    band: Floats, beats_s: Floats, rate_hz: float, good: Mask, window: slice
) -> float | None:
    """Measure window by window: over the whole run, subtracting the mean leaves none by design."""
    inside_s = beats_s[(beats_s * rate_hz >= window.start) & (beats_s * rate_hz < window.stop)]
    if len(inside_s) < 6 or not good[window].any():
        return None
    beats = mean_beat.Beats(inside_s - window.start / rate_hz, rate_hz, good[window], ~good[window])
    return float(np.sqrt(max(mean_beat.locked_power(band[:, window], beats).mean(), 0)))


def _median(values: list[float | None] | None) -> float | None:
    known = [value for value in values or [] if value is not None]
    return float(np.median(known)) if known else None
