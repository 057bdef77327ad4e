"""The general linear model of one run, fitted by prewhitened least squares."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.fmri import noise, smoothness
from bids_eegfmri.fmri.design import Design
from bids_eegfmri.fmri.smoothness import Smoothness
from bids_eegfmri.fmri.volume import FWHM_PER_SIGMA, Grid, Volume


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
    ar_order: int
    smoothness: Smoothness


def percent_change(series: Volume, mask: Mask, smoothing_mm: float, unsteady: int = 0) -> Floats:
    """Smooth a series, and return (time, voxels) in percent of each voxel's mean."""
    sigma = smoothing_mm / FWHM_PER_SIGMA / series.grid.voxel_mm
    data = np.empty((series.data.shape[3], mask.sum()), dtype=np.float32)
    for index, volume in enumerate(np.moveaxis(series.data, -1, 0)):
        data[index] = ndimage.gaussian_filter(volume, sigma, mode="constant")[mask]
    mean = data[unsteady:].mean(0, dtype=float)
    data -= mean
    data *= 100 / np.where(mean > 0, mean, np.inf)
    data[:unsteady] = 0
    return data


def fit(data: Floats, mask: Mask, grid: Grid, design: Design, ar_order: int | None = None) -> Fit:
    """Fit the design to each voxel of (time, voxels), with autoregressive noise of an order."""
    dof = design.dof()
    ar_order = (
        noise.usual_order(design.step_s, dof) if ar_order is None else min(ar_order, dof // 2)
    )
    unit, lengths = design.unit_columns()
    basis, sizes, axes = linalg.svd(unit, full_matrices=False)
    rank, count = len(unit) - dof, len(design.effects)
    basis = basis[:, :rank]
    to_effects = axes[:rank, :count].T / sizes[:rank] / lengths[:count, None]

    single = basis.astype(np.float32)
    residuals = data - single @ (single.T @ data)
    classes = np.zeros(data.shape[1], dtype=int)
    models: list[Floats] = [np.ones(1)]
    if ar_order:
        classes, observed = noise.classify(residuals, mask, grid.voxel_mm, ar_order)
        to_residuals = noise.bias(basis, ar_order)
        models = [noise.unbiased(lags, to_residuals) for lags in observed]

    betas = np.empty((count, data.shape[1]), dtype=np.float32)
    covariances = []
    for index, model in enumerate(models):
        voxels = np.flatnonzero(classes == index)
        orthogonal, triangle = linalg.qr(noise.whiten(basis, model), mode="economic")
        white = noise.whiten(data.take(voxels, axis=1), model)
        orthogonal = orthogonal.astype(np.float32)
        scores = orthogonal.T @ white
        residuals[:, voxels] = white - orthogonal @ scores
        to_betas = to_effects @ linalg.inv(triangle)
        betas[:, voxels] = to_betas @ scores
        covariances.append(to_betas @ to_betas.T)
    variance = np.einsum("tv,tv->v", residuals, residuals) / dof
    smooth = smoothness.estimate(residuals, mask, design.step_s, dof)
    return Fit(
        design, grid, mask, betas, variance, classes, np.array(covariances), dof, ar_order, smooth
    )
