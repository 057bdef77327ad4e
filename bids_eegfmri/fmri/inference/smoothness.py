"""How smooth the noise is, and how many resolution elements (resels) a mask then holds."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import fft

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.fmri.volume import smooth_within

ROUGHNESS_OF_UNIT_FWHM = 4 * np.log(2)
LOCAL_FWHM_VOXELS = 2.0
# The response passes little above this. Faster noise is mostly thermal and rougher than the
# noise that reaches a map, so with a short TR it would make the map seem rougher than it is.
RESPONSE_BAND_HZ = 0.08
LEAST_COMPONENTS = 20  # Asking for more would widen that band in a short run.
VOXELS = 512  # at a time, which stay in the cache
LEAST_PAIRS = 100


@dataclass(frozen=True)
class Smoothness:
    """Both values are per voxel axis. Along an axis one voxel thick they are 0 and 1."""

    roughness: Floats
    """Resels per voxel, of shape (3, voxels)."""
    widening: Floats
    """How much wider the noise is when judged at the distance of one FWHM, at least 1.

    Random field theory takes the spatial autocorrelation to be Gaussian. In real data it has a
    longer tail, which makes large clusters more common (Eklund et al. 2016; Cox et al. 2017).
    """


def estimate(residuals: Floats, mask: Mask, step_s: float, dof: int) -> Smoothness:
    """Estimate from whitened residuals (time, voxels), by Kiebel et al.'s (1999) differences."""
    return of_cosines(fft.dct(residuals, axis=0, norm="ortho"), mask, step_s, dof)


def of_cosines(residuals: Floats, mask: Mask, step_s: float, dof: int) -> Smoothness:
    """The same from the residuals' discrete cosine transform."""
    count = len(residuals)
    kept = min(
        count, max(round(2 * RESPONSE_BAND_HZ * step_s * count), LEAST_COMPONENTS + count - dof)
    )
    slow = np.empty((residuals.shape[1], kept), residuals.dtype)
    for voxels in parallel.slices(len(slow), VOXELS):
        slow[voxels] = residuals[:kept, voxels].T
    slow /= np.maximum(np.sqrt(np.vecdot(slow, slow)), 1e-20)[:, None]
    dof = kept - (count - dof)
    roughness, widening = np.zeros((3, len(slow)), dtype=np.float32), np.ones(3)
    for axis in range(3):
        pairs, correlation = _correlations(slow, mask, axis, 1)
        if not correlation.size:
            continue
        squares = _local_mean(2 * (1 - correlation) * (dof - 2) / (dof - 1), pairs, mask)
        roughness[axis] = np.sqrt(np.maximum(squares, 1e-6) / ROUGHNESS_OF_UNIT_FWHM)
        widening[axis] = _widening(slow, mask, axis, 1 / float(roughness[axis].mean()))
    return Smoothness(roughness, widening)


def _correlations(unit: Floats, mask: Mask, axis: int, lag: int) -> tuple[Ints, Floats]:
    """Return the pairs (2, n) of voxels (rows) that lie ``lag`` apart, and their correlations."""
    index = np.full(mask.shape, -1)
    index[mask] = np.arange(mask.sum())
    along = np.moveaxis(index, axis, 0)
    pairs = np.stack([along[:-lag].ravel(), along[lag:].ravel()])
    pairs = pairs[:, (pairs >= 0).all(0)]
    correlations = np.empty(pairs.shape[1], unit.dtype)
    for some in parallel.slices(len(correlations), VOXELS):
        correlations[some] = np.vecdot(*unit.take(pairs[:, some], axis=0))
    return pairs, correlations


def _local_mean(values: Floats, pairs: Ints, mask: Mask) -> Floats:
    """Average the pairs' values around each voxel."""
    total, count = np.zeros((2, *mask.shape))
    total[mask] = np.bincount(pairs.ravel(), np.tile(values, 2), mask.sum())
    count[mask] = np.bincount(pairs.ravel(), minlength=mask.sum())
    total, count = (smooth_within(v, mask, np.ones(3), LOCAL_FWHM_VOXELS) for v in (total, count))
    return np.where(count > 0, total / np.maximum(count, 1e-12), values.mean())[mask]


def _widening(unit: Floats, mask: Mask, axis: int, fwhm_voxels: float) -> float:
    """Compare the FWHM with that of the Gaussian which has the correlation found so far away."""
    lags, widths = [int(fwhm_voxels), int(fwhm_voxels) + 1], []
    for lag in lags:
        correlation = _correlations(unit, mask, axis, max(lag, 1))[1]
        if correlation.size < LEAST_PAIRS or not 0 < correlation.mean() < 1:
            return 1.0
        widths.append(lag * np.sqrt(-2 * np.log(2) / np.log(correlation.mean())))
    return max(1.0, float(np.interp(fwhm_voxels, lags, widths)) / fwhm_voxels)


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
