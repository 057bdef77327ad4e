"""Filters that work along one axis after the other, as matrix products.

They give what ``scipy.ndimage`` gives, in single precision and several times as fast.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import ndimage

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask

Beyond = Literal["constant", "nearest"]
BLOCK = 32  # rows at a time, each block with only the columns that it reaches
CACHED = 2**17  # values of some planes, which are filtered both ways while they are in the cache


def smoothed(data: Floats | Mask, sigmas: Floats, beyond: Beyond) -> Floats:
    sizes = zip(data.shape, sigmas.tolist(), strict=True)
    return apply(data, [gaussian(size, sigma, beyond) for size, sigma in sizes])


def coarsened(data: Floats, sigmas: Iterable[float], steps: Iterable[int]) -> Floats:
    """Smooth, and keep every n-th value along each axis."""
    axes = zip(data.shape, sigmas, steps, strict=True)
    return apply(data, [gaussian(size, sigma, "nearest")[::step] for size, sigma, step in axes])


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
    along_x, along_y, along_z = (_blocks(matrix) for matrix in matrices)
    shape = [len(matrix) for matrix in matrices]
    planes = np.empty((len(data), *shape[1:]), np.float32)
    for some in parallel.slices(len(data), CACHED // data[0].size + 1):
        part = _multiplied(along_y, np.asarray(data[some], np.float32))
        for rows, reach, weights in along_z:
            np.matmul(part[..., reach], weights.T, out=planes[some, :, rows])
    return _multiplied(along_x, planes.reshape(len(planes), -1)).reshape(shape)


def _blocks(matrix: Floats) -> list[tuple[slice, slice, Floats]]:
    blocks = []
    for rows in parallel.slices(len(matrix), BLOCK):
        used = np.flatnonzero(matrix[rows].any(axis=0))
        reach = slice(used[0], used[-1] + 1) if len(used) else slice(1)
        blocks.append((rows, reach, np.ascontiguousarray(matrix[rows, reach], np.float32)))
    return blocks


def _multiplied(blocks: list[tuple[slice, slice, Floats]], data: Floats) -> Floats:
    """Along the axis before the last."""
    result = np.empty((*data.shape[:-2], blocks[-1][0].stop, data.shape[-1]), np.float32)
    for rows, reach, weights in blocks:
        np.matmul(weights, data[..., reach, :], out=result[..., rows, :])
    return result
