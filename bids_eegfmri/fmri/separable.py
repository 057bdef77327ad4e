"""Filters that work along one axis after the other, as matrix products.

They give what ``scipy.ndimage`` gives, in single precision and several times as fast.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import ndimage

from bids_eegfmri.arrays import Floats, Ints, Mask

Beyond = Literal["constant", "nearest"]
BLOCK = 32  # rows at a time, each block with only the columns that it reaches


def smoothed(data: Floats | Mask, sigmas: Floats, beyond: Beyond) -> Floats:
    sizes = zip(data.shape, sigmas.tolist(), strict=True)
    return apply(data, [gaussian(size, sigma, beyond) for size, sigma in sizes])


@lru_cache(maxsize=64)
def gaussian(size: int, sigma: float, beyond: Beyond) -> Floats:
    return np.asarray(
        ndimage.gaussian_filter(np.eye(size, dtype=np.float32), (sigma, 0), mode=beyond)
    )


def sampling(places: Floats, size: int, beyond: Beyond) -> Floats:
    """Interpolate linearly at these indices. The outer voxels reach half a step further."""
    weights = np.maximum(1 - np.abs(places.clip(0, size - 1)[:, None] - np.arange(size)), 0)
    if beyond == "constant":
        weights[(places < -0.5) | (places > size - 0.5)] = 0
    return np.asarray(weights, np.float32)


def apply(data: Floats | Ints | Mask, matrices: Sequence[Floats]) -> Floats:
    """Multiply each axis by its matrix (new by old). The order in memory is kept."""
    if data.flags.f_contiguous and not data.flags.c_contiguous:
        return apply(data.T, matrices[::-1]).T
    result = np.asarray(data, np.float32)
    for matrix in matrices:
        # The first axis is used up, and its result becomes the last.
        lines, rest = result.reshape(len(result), -1).T, result.shape[1:]
        result = np.zeros((len(lines), len(matrix)), np.float32)
        for first in range(0, len(matrix), BLOCK):
            rows = matrix[first : first + BLOCK]
            if len(used := np.flatnonzero(rows.any(axis=0))):
                reach = slice(used[0], used[-1] + 1)
                np.matmul(lines[:, reach], rows[:, reach].T, out=result[:, first : first + BLOCK])
        result = result.reshape(*rest, len(matrix))
    return result
