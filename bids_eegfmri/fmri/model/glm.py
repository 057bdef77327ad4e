"""The general linear model of one run, fitted by prewhitened least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bids_eegfmri import parallel, progress
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import separable, storage
from bids_eegfmri.fmri.inference import smoothness
from bids_eegfmri.fmri.inference.smoothness import Smoothness
from bids_eegfmri.fmri.model import low_pass, noise, spectrum
from bids_eegfmri.fmri.model.design import LEAST_DOF, Design
from bids_eegfmri.fmri.model.noise import Noise
from bids_eegfmri.fmri.model.uncertainty import Uncertainty
from bids_eegfmri.fmri.volume import FWHM_PER_SIGMA, Grid, Volume

VOXELS = 2048  # fitted at a time


@dataclass(frozen=True)
class Fit:
    """All that contrasts need of a fitted run. Voxels are those of the mask, in its order."""

    design: Design
    grid: Grid
    mask: Mask
    betas: Floats
    """(effects, voxels)"""
    noise_variance: Floats
    classes: Ints
    """Which noise model each voxel has."""
    covariances: Floats
    """Of the betas for unit noise variance, of shape (classes, effects, effects)."""
    dof: int
    """Of the residuals. A contrast has fewer: see ``Estimate.dof``."""
    ar_order: int | None
    """None where the spectrum's shape was left free."""
    smoothness: Smoothness
    uncertainty: Uncertainty


def percent_change(series: Volume, mask: Mask, smoothing_mm: float, unsteady: int = 0) -> Floats:
    """Smooth a series, and return (time, voxels) in percent of each voxel's mean."""
    sigma = smoothing_mm / FWHM_PER_SIGMA / series.grid.voxel_mm
    data = storage.gather(series.data, mask, lambda one: separable.smoothed(one, sigma, "constant"))
    mean = data[unsteady:].mean(0, dtype=float)
    data -= mean
    data *= 100 / np.where(mean > 0, mean, np.inf)
    data[:unsteady] = 0
    return data


def fit(
    data: Floats,
    mask: Mask,
    grid: Grid,
    design: Design,
    ar_order: int | None = None,
    low_pass_hz: float = 0,
) -> Fit:
    """Fit the design to each voxel of (time, voxels). The noise may be held to an AR order.

    The noise is whitened; with ``low_pass_hz`` it is filtered, and its model gives the variance.
    """
    dof = design.dof()
    ar_order = ar_order and min(ar_order, dof // 2)
    unit, lengths = design.unit_columns()
    basis, sizes, axes = linalg.svd(unit, full_matrices=False)
    rank, count = len(unit) - dof, len(design.effects)
    basis = basis[:, :rank]
    to_effects = axes[:rank, :count].T / sizes[:rank] / lengths[:count, None]

    cosines, spanned = (
        spectrum.transformed(np.asarray(data, np.float32)),
        spectrum.transformed(basis),
    )
    model = noise.estimate(cosines, spanned, mask, grid.voxel_mm, ar_order)
    if low_pass_hz:
        smoother = low_pass.low_pass(len(unit), design.step_s, low_pass_hz)
        del cosines
        found = _filtered(data, basis, to_effects, model, smoother)
    else:
        found = _whitened(cosines, spanned, to_effects, model)
    variance = np.einsum("tv,tv->v", found.residuals, found.residuals) / found.unit_squares
    usual = model.spectra[np.bincount(model.classes).argmax()]
    orthogonal, triangle = spectrum.whitened_basis(spanned, usual)
    influence = to_effects @ linalg.solve_triangular(triangle, orthogonal.T)
    return Fit(
        design,
        grid,
        mask,
        found.betas,
        variance,
        model.classes,
        found.covariances,
        found.dof,
        ar_order,
        smoothness.of_cosines(found.residuals, mask, design.step_s, dof),
        Uncertainty(influence, model.chance, model.bias),
    )


@dataclass(frozen=True)
class _Solution:
    betas: Floats
    residuals: Floats
    """(cosines, voxels)"""
    covariances: Floats
    unit_squares: Floats | int
    """The residuals' sum of squares that noise of unit variance gives, in each voxel or in all."""
    dof: int


def _whitened(cosines: Floats, basis: Floats, to_effects: Floats, model: Noise) -> _Solution:
    """The residuals take the place of ``cosines``, which saves a copy of the data."""
    betas = np.empty((len(to_effects), cosines.shape[1]), dtype=np.float32)
    order = np.argsort(model.classes, kind="stable")
    bounds = np.searchsorted(model.classes[order], np.arange(len(model.spectra) + 1))
    _reorder(cosines, order)

    def solve(index: int) -> Floats:
        variances = model.spectra[index]
        orthogonal, triangle = spectrum.whitened_basis(basis, variances)
        orthogonal, to_betas = orthogonal.astype(np.float32), to_effects @ linalg.inv(triangle)
        members = slice(bounds[index], bounds[index + 1])
        for piece in parallel.slices(members.stop - members.start, VOXELS):
            white = cosines[:, members][:, piece]
            white /= np.sqrt(variances, dtype=np.float32)[:, None]
            scores = orthogonal.T @ white
            white -= orthogonal @ scores
            betas[:, order[members][piece]] = to_betas @ scores
        return np.asarray(to_betas @ to_betas.T)

    covariances = parallel.each(solve, progress.counted(range(len(model.spectra)), "fitting"))
    _reorder(cosines, np.argsort(order))
    dof = len(basis) - basis.shape[1]
    return _Solution(betas, cosines, np.array(covariances), dof, dof)


def _reorder(values: Floats, columns: Ints) -> None:
    parallel.each(
        lambda rows: np.copyto(values[rows], values[rows].take(columns, axis=1)),
        parallel.slices(len(values), 8),
    )


def _filtered(
    data: Floats, basis: Floats, to_effects: Floats, model: Noise, smoother: Floats
) -> _Solution:
    smoother = spectrum.transformed(smoother)  # so that the residuals come out as cosines
    basis, residuals = smoother @ basis, smoother.astype(np.float32) @ data
    scores = linalg.pinv(basis).astype(np.float32) @ residuals
    residuals -= basis.astype(np.float32) @ scores
    found = [low_pass.moments(basis, smoother, spectrum.autocovariance(s)) for s in model.spectra]
    # One number serves the whole map, so it is that of the voxels which have the fewest.
    if (dof := int(min(one.dof for one in found) + 1e-6)) < LEAST_DOF:
        raise InputError(f"glm.low_pass_hz leaves only {dof} degrees of freedom.")
    return _Solution(
        (to_effects @ scores).astype(np.float32),
        residuals,
        np.array([to_effects @ one.covariance @ to_effects.T for one in found]),
        np.array([one.residual_squares for one in found])[model.classes],
        dof,
    )
