"""Each voxel's noise spectrum, and how well it is known.

A voxel's own spectrum is too noisy to use, and its neighbours' may be another tissue's. So its
power in a few bands is shrunk towards what its surroundings and its variance predict, by as much
as it is unreliable: two interleaved halves of the cosines say how much that is (empirical Bayes).
What stays unknown lowers the degrees of freedom, as in Worsley (2005).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.cluster import vq

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.fmri import separable
from bids_eegfmri.fmri.model import spectrum
from bids_eegfmri.fmri.volume import FWHM_PER_SIGMA, unmask

BAND_RATIO, BAND_GAP = 2.0, 16  # Octaves, each with enough cosines for a logarithm of its power.
SURROUNDINGS_FWHM_MM = 12.0
BLOCK_MM = 30.0  # Cubes this large have nearly independent errors, even in their surroundings.
USUAL_CLASSES, ODD_CLASSES = 48, 16
SAMPLE = 2000  # voxels, for all that is common to the whole image
PIECE_VALUES = 1_000_000


@dataclass(frozen=True)
class Noise:
    classes: Ints
    """Which spectrum each voxel has."""
    spectra: Floats
    """(classes, cosines), each up to a factor."""
    chance: Floats
    bias: Floats
    """See ``Uncertainty``."""


def estimate(
    cosines: Floats, basis: Floats, mask: Mask, voxel_mm: Floats, order: int | None
) -> Noise:
    """Estimate from data (cosines, voxels). With an ``order``, spectra are autoregressive."""
    count, classes = len(basis), np.zeros(cosines.shape[1], dtype=int)
    flat, varying = np.ones(count), np.flatnonzero(cosines[1:].any(0))
    if order == 0 or not varying.size:
        return Noise(classes, flat[None], *np.zeros((2, 0, count)))
    chosen = varying[:: 1 + len(varying) // SAMPLE]
    sample = cosines[:, chosen]
    shared = spectrum.common([(sample, flat)], basis, flat, rounds=8)[0]

    bands = spectrum.hats(basis, BAND_RATIO, BAND_GAP)
    orthogonal = spectrum.whitened_basis(basis, shared)[0]
    # How much of each cosine's noise the fit leaves in each other cosine's residual.
    leaks = (np.eye(count) - orthogonal @ orthogonal.T) ** 2
    levels, errors = _band_levels(cosines, orthogonal, shared, bands, leaks)
    alive = np.zeros_like(mask)
    alive[mask] = np.isin(np.arange(len(classes)), varying)
    levels, errors = (
        _with_surroundings(one[:, varying], alive, voxel_mm) for one in (levels, errors)
    )
    shapes, chance, bias = _shrunk(
        levels, errors, bands @ leaks @ bands.T, _blocks(alive, voxel_mm)
    )

    nearest, centres = _classify(np.ascontiguousarray(shapes.T))
    classes[varying] = nearest
    rounding = shapes.T - centres[nearest]
    rounding = np.linalg.qr(rounding, mode="r") / np.sqrt(len(rounding))
    factors = _factors(centres, np.bincount(nearest), bands, leaks)
    groups = [(sample[:, classes[chosen] == c], factors[c]) for c in np.unique(classes[chosen])]
    shared, doubt = spectrum.common(groups, basis, shared, rounds=3)
    spectra = shared * factors
    if order:
        spectra = np.array([spectrum.autoregressive(one, order) for one in spectra])
    return Noise(
        classes, spectra, np.vstack([doubt, chance @ bands, rounding @ bands]), bias @ bands
    )


def _band_levels(
    cosines: Floats, orthogonal: Floats, shared: Floats, bands: Floats, leaks: Floats
) -> tuple[Floats, Floats]:
    """Return the residuals' log power (bands, voxels), and a draw of its sampling error."""
    # In pairs, since a trend lies in every other cosine.
    halves = np.concatenate([bands * (np.arange(len(shared)) // 2 % 2 == n) for n in (0, 1)])
    pieces = np.array_split(cosines, 1 + cosines.size // PIECE_VALUES, axis=1)
    single = halves.astype(np.float32)
    power = np.hstack(
        parallel.each(lambda p: single @ spectrum.residuals(p, orthogonal, shared) ** 2, pieces)
    )
    first, second = np.split(np.log(np.maximum(power, 1e-30)), 2)
    # The fit ties the halves together, so they differ by less than their errors would.
    alike = halves @ leaks @ halves.T
    own = np.sqrt(np.maximum(np.diag(alike), 1e-12)).reshape(2, -1).prod(0)
    tie = np.minimum(np.diag(alike, len(bands)) / own, 0.9)
    return (first + second) / 2, (first - second) / 2 * np.sqrt((1 + tie) / (1 - tie))[:, None]


def _with_surroundings(values: Floats, mask: Mask, voxel_mm: Floats) -> Floats:
    """Centre the rows of (n, voxels), and put their local means below them."""
    sigma = SURROUNDINGS_FWHM_MM / FWHM_PER_SIGMA / voxel_mm
    values = values - values.mean(1, keepdims=True)
    weight, *totals = (
        separable.smoothed(unmask(row, mask), sigma, "constant")[mask]
        for row in (np.ones(values.shape[1]), *values)
    )
    return np.vstack([values, np.array(totals) / weight])


def _blocks(mask: Mask, voxel_mm: Floats) -> Ints:
    """Number each voxel of the mask by the cube that it lies in."""
    cubes = (np.argwhere(mask) * voxel_mm // BLOCK_MM).astype(int)
    return np.asarray(np.ravel_multi_index(tuple(cubes.T), tuple(cubes.max(0) + 1)))


def _beyond_chance(draws: Floats, blocks: Ints) -> Floats:
    """Return the reliability of components of variance 1, from draws of their errors.

    Where all voxels have one spectrum, the best of several components still looks reliable, up to
    the edge of Wigner's semicircle. Beyond that edge, its square is taken off.
    """
    squares = draws**2
    unreliable = squares.mean(1, keepdims=True)
    sums = np.array([np.bincount(blocks, row) for row in squares - unreliable]) / len(blocks)
    # The total scatters as much as the error. Half of the components are the surroundings'.
    edge_squared = len(draws) * 2 * np.sum(sums**2, axis=1)
    seeming = np.maximum(1 - unreliable[:, 0], 0)
    return np.asarray(np.sqrt(np.maximum(seeming**2 - edge_squared, 0)))


def _shrunk(
    levels: Floats, errors: Floats, overlaps: Floats, blocks: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return each voxel's log spectrum at the knots, less its mean; its chance error; its bias.

    The mean is left to the voxel's own variance, whose error is part of the other two.
    """
    total, noise = (rows @ rows.T / rows.shape[1] for rows in (levels, errors))
    # Components that are uncorrelated both in truth and in error, each of variance 1.
    axes = linalg.eigh(noise, total + 1e-6 * np.eye(len(total)))[1]
    reliable, sizes = _beyond_chance(axes.T @ errors, blocks), overlaps.sum(1)
    in_bands = (total @ axes)[: len(sizes)]
    whole, mean = linalg.pinv(overlaps) * sizes @ in_bands, sizes / sizes.sum() @ in_bands
    # A little more than least squares would keep: it evens out the tissues at hardly any cost.
    shape = (whole - mean) * reliable * (1 + reliable * (1 - reliable))
    chance, bias = (
        (shape + mean) * np.sqrt(1 - reliable),
        (shape + mean - whole) * np.sqrt(reliable),
    )
    return shape @ axes.T @ levels, chance.T, bias.T


def _factors(knots: Floats, counts: Ints, bands: Floats, leaks: Floats) -> Floats:
    """Return each class's spectrum relative to the shared one, from its logarithm at the knots.

    ``_shrunk`` undid the leaks between bands as if logarithms added up. Power does, so that a
    quiet band is filled by a loud one more than that allowed for.
    """
    mixing = bands @ leaks / (bands @ leaks).sum(1, keepdims=True)
    seen = np.exp(knots @ bands @ mixing.T)
    seen /= counts @ seen / counts.sum()
    knots = knots + np.log(seen) - knots @ bands @ mixing.T
    for _ in range(4):
        knots += np.log(seen / (np.exp(knots @ bands) @ mixing.T))
    return np.asarray(np.exp(knots @ bands))


def _classify(features: Floats) -> tuple[Ints, Floats]:
    """Group the rows of (voxels, n). Return each one's class, and the classes' means."""
    sample = features[:: 1 + len(features) // SAMPLE]
    ranked = sample[np.argsort(sample[:, 0])]
    seeds = ranked[np.linspace(0, len(ranked) - 1, USUAL_CLASSES).astype(int)]
    classes, gaps = vq.vq(features, vq.kmeans(sample, seeds, thresh=1e-3)[0])
    # k-means spends no class on a few odd voxels, as around a vessel, where false peaks would be.
    for index in range(USUAL_CLASSES, USUAL_CLASSES + ODD_CLASSES):
        own = vq.vq(features, features[[gaps.argmax()]])[1]
        classes[own < gaps], gaps = index, np.minimum(own, gaps)
    classes = np.unique(classes, return_inverse=True)[1]
    sums = np.column_stack([np.bincount(classes, column) for column in features.T])
    return classes, sums / np.bincount(classes)[:, None]
