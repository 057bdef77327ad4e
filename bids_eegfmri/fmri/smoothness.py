"""How smooth the noise is, and how many resolution elements (resels) a mask then holds."""

from itertools import combinations

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.fmri.volume import smooth_within

ROUGHNESS_OF_UNIT_FWHM = 4 * np.log(2)
LOCAL_FWHM_VOXELS = 2.0


def roughness(residuals: Floats, mask: Mask, dof: int) -> Floats:
    """Return the resels per voxel along each axis (3, voxels), from residuals (time, voxels).

    This is Kiebel et al.'s (1999) estimate, from differences between the normalised residuals of
    neighbours. It is zero along an axis on which the mask is one voxel thick.
    """
    index = np.full(mask.shape, -1)
    index[mask] = np.arange(mask.sum())
    lengths = np.maximum(np.sqrt(np.einsum("tv,tv->v", residuals, residuals)), 1e-20)
    result = np.zeros((3, len(lengths)), dtype=np.float32)
    for axis in range(3):
        along = np.moveaxis(index, axis, 0)
        paired = (along[:-1] >= 0) & (along[1:] >= 0)
        if not paired.any():
            continue
        first, second = along[:-1][paired], along[1:][paired]
        products = sum(row.take(first) * row.take(second) for row in residuals)
        squares = 2 * (1 - products / lengths[first] / lengths[second]) * (dof - 2) / (dof - 1)
        ends = np.concatenate([first, second])
        total, pairs = np.zeros((2, *mask.shape))
        total[mask] = np.bincount(ends, np.tile(squares, 2), len(lengths))
        pairs[mask] = np.bincount(ends, minlength=len(lengths))
        total, pairs = (
            smooth_within(v, mask, np.ones(3), LOCAL_FWHM_VOXELS) for v in (total, pairs)
        )
        local = np.where(pairs > 0, total / np.maximum(pairs, 1e-12), squares.mean())[mask]
        result[axis] = np.sqrt(np.maximum(local, 1e-6) / ROUGHNESS_OF_UNIT_FWHM)
    return result


def resel_counts(mask: Mask, per_voxel: Floats) -> Floats:
    """Return the mask's resels in 0 to 3 dimensions (Worsley et al. 1996), for a roughness (3,)."""
    subsets = [axes for size in range(4) for axes in combinations(range(3), size)]
    cells = {}
    for axes in subsets:  # points, edges, faces and cubes that lie wholly in the mask
        whole = mask
        for axis in axes:
            whole = np.delete(whole, 0, axis) & np.delete(whole, -1, axis)
        cells[axes] = int(whole.sum())
    counts = np.zeros(4)
    for axes in subsets:
        net = sum((-1) ** (len(s) - len(axes)) * cells[s] for s in subsets if set(axes) <= set(s))
        counts[len(axes)] += net * np.prod(per_voxel[list(axes)])
    return counts
