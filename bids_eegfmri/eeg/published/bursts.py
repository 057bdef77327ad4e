"""Find the gradient bursts of a clustered acquisition by their slope (Kruggel et al. 2000)."""

import numpy as np

from bids_eegfmri.arrays import Floats


def find(eeg: Floats, rate_hz: float, slope_uv_per_ms: float, length_s: float) -> Floats:
    """Return the intervals to leave out, as rows of start and stop in seconds.

    One begins where the sum of the rectified channels rises faster than the limit.
    """
    slopes = np.diff(np.abs(eeg).sum(axis=0)) * rate_hz / 1e3
    rises = np.flatnonzero(slopes > slope_uv_per_ms)
    length, spans, stop = max(round(length_s * rate_hz), 1), [], 0
    while (index := np.searchsorted(rises, stop)) < len(rises):
        start = rises[index] + 1
        stop = start + length
        # A falling flank starts no new interval, so this one must not end on it.
        while stop < len(slopes) and abs(slopes[stop]) > slope_uv_per_ms:
            stop += 1
        spans.append((start, stop))
    return np.reshape(spans, (-1, 2)) / rate_hz
