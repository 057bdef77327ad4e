"""Bad channels and bad stretches. Data are EEG channels by samples in microvolts."""

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.signals import filtered_rows, runs, smoothed, widened

WINDOW_S = 0.25
FLAT_UV = 0.05  # below any amplifier's own noise
NOISY_TIMES = 5.0  # the median channel; temporal muscles and frontal blinks stay below
LEAST_CHANNELS = 4  # for a median to mean something
MARGIN_S = 0.1
# Reason, band, and the least amplitude as a multiple of the usual and in microvolts. Alpha bursts
# can pass either limit, but not both in most channels at once.
STRETCHES = (("movement", (0.5, 12.0), 5.0, 45.0), ("noise", (30.0, None), 6.0, 15.0))


def bad_channels(data: Floats, rate_hz: float, good: Mask) -> dict[int, str]:
    """Return the rows that are flat or noisy, each with its reason."""
    width = round(2 * WINDOW_S * rate_hz)

    def amplitudes(low_hz: float, high_hz: float | None) -> Floats:
        found = []
        for row in filtered_rows(data, rate_hz, low_hz, high_hz):
            values = row[good]
            found.append(values[: len(values) // width * width].reshape(-1, width).std(axis=1))
        return np.array(found)

    slow, fast = amplitudes(1, 30), amplitudes(30, None)
    flat = np.median(slow, axis=1) < FLAT_UV
    reasons = dict.fromkeys(np.flatnonzero(flat).tolist(), "flat")
    if np.count_nonzero(~flat) >= LEAST_CHANNELS:
        for band in (slow, fast):
            level = np.percentile(band, 75, axis=1)
            noisy = ~flat & (level > NOISY_TIMES * np.maximum(np.median(level[~flat]), 1))
            reasons |= dict.fromkeys(np.flatnonzero(noisy).tolist(), "noisy")
    return reasons


def bad_stretches(data: Floats, rate_hz: float, good: Mask) -> dict[str, Mask]:
    """Mark, under each reason, where most channels are far louder than usual, or dead."""
    step = max(int(WINDOW_S / 8 * rate_hz), 1)
    found = {}
    for reason, band_hz, times, least_uv in STRETCHES:
        rows = filtered_rows(data, rate_hz, *band_hz)
        power = np.array([smoothed(r**2 * good, WINDOW_S * rate_hz)[::step].copy() for r in rows])
        amplitude_uv = np.repeat(np.sqrt(np.median(power, axis=0).clip(0)), step)[: len(good)]
        limit_uv = max(times * np.median(amplitude_uv[good]), least_uv)
        found[reason] = widened(_with_flanks(amplitude_uv, limit_uv), MARGIN_S * rate_hz)
    still = np.mean([np.abs(np.diff(row, prepend=row[0])) < 1e-3 for row in data], axis=0) > 0.5
    half = WINDOW_S * rate_hz
    found["flat"] = widened(~widened(~still, half), half + MARGIN_S * rate_hz) & good
    return found


def _with_flanks(amplitude: Floats, limit: float) -> Mask:
    """Mark what exceeds the limit, from where it rises over half of it to where it falls back."""
    mask = np.zeros(len(amplitude), bool)
    for first, stop in runs(amplitude > limit / 2):
        mask[first:stop] = amplitude[first:stop].max() > limit
    return mask
