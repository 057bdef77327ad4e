"""Short filters as matrix products, in single precision. Data are channels by samples."""

from typing import Literal

import numpy as np
from scipy import signal

from bids_eegfmri.arrays import Floats
from bids_eegfmri.eeg.signals import in_cache

Beyond = Literal["constant", "edge", "symmetric"]


def oversampled(data: Floats, times: int, reach: int, beyond: Beyond = "constant") -> Floats:
    """Interpolate from ``reach`` samples on each side, as SciPy's slower ``resample_poly`` does."""
    taps = times * signal.firwin(2 * reach * times + 1, 1 / times, window=("kaiser", 8))
    return _convolved(data, taps, times, beyond)


def blurred(values: Floats, sigma: float) -> Floats:
    """Smooth one row by a Gaussian that ends at three times its ``sigma`` samples."""
    taps = signal.windows.gaussian(2 * max(int(3 * sigma + 0.5), 1) + 1, sigma)
    return np.asarray(_convolved(values[None], taps / taps.sum(), 1, "symmetric")[0])


def _convolved(data: Floats, taps: Floats, times: int, beyond: Beyond) -> Floats:
    """Apply a short symmetric filter at ``times`` the data's rate, as matrix products."""
    width = (len(taps) - 1) // times
    count, fine = -(-data.shape[1] // width), width * times
    # A row of results comes from the samples that it spans, with half as many on each side.
    at = np.arange(fine) + 2 * fine - times * np.arange(2 * width)[:, None]
    first, second = np.pad(taps, fine)[at].astype(np.float32).reshape(2, width, fine)
    ends = width // 2, count * width + width // 2 - data.shape[1]
    result = np.empty((len(data), count, fine), np.float32)

    def one(rows: slice) -> None:
        parts = np.pad(data[rows], [(0, 0), ends], beyond).reshape(-1, count + 1, width)
        np.add(parts[:, :-1] @ first, parts[:, 1:] @ second, out=result[rows])

    in_cache(one, data)
    return result.reshape(len(data), count * fine)[:, : data.shape[1] * times]
