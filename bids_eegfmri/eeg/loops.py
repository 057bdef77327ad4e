"""Regress out what wire loops or other reference sensors record (Masterton et al. 2007)."""

import numpy as np
from scipy import linalg, signal

from bids_eegfmri.arrays import Floats, Mask

REACH_S = 0.02  # before and after: sensor and electrode differ only by a little phase
RIDGE = 1e-4  # of the sensors' power: lagged copies of slow signals are nearly the same
PIECE = 20_000


def fit(eeg: Floats, sensors: Floats, rate_hz: float, good: Mask) -> Floats:
    """Return the filters (channels by sensors by lags) that best predict the EEG."""
    reach = round(REACH_S * rate_hz)
    scales = sensors[:, good].std(axis=1, keepdims=True) + 1e-12
    padded = np.pad(sensors / scales, [(0, 0), (reach, reach)])
    lagged = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=1)
    size = len(sensors) * (2 * reach + 1)
    gram, products = np.zeros((size, size)), np.zeros((size, len(eeg)))
    samples = np.flatnonzero(good)
    for piece in np.array_split(samples, len(samples) // PIECE + 1):
        columns = lagged[:, piece].transpose(0, 2, 1).reshape(size, -1).astype(float)
        gram += columns @ columns.T
        products += columns @ eeg[:, piece].T
    gram += RIDGE * len(samples) * np.eye(size)
    filters = linalg.solve(gram, products, assume_a="pos").T.reshape(len(eeg), len(sensors), -1)
    return np.asarray(filters / scales, np.float32)


def predicted(sensors: Floats, filters: Floats) -> Floats:
    """Return the artifact that the sensors predict in each channel."""
    return np.array(
        [signal.oaconvolve(sensors, own[:, ::-1], "same", axes=1).sum(axis=0) for own in filters]
    )
