"""Several dipoles fitted together. MNE fits only one at a time.

Each dipole has one place, and a free moment at every sample. The moments are linear, so only the
places are searched for.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bids_eegfmri.arrays import Floats
from bids_eegfmri.sources import grid
from bids_eegfmri.sources.measurement import Measurement, covariance_of

# Of the response's RMS, at each electrode. However many trials there are, the head model is no
# better than this, and patterns with less noise deserve no more weight.
MODEL_ERROR = 0.1
# Without a cost on their size, two close dipoles fit noise with huge moments that nearly cancel.
RIDGE = 0.03
FENCE_PER_MM = 0.05  # Leaving the brain by 20 mm costs as much as explaining nothing.
# Along each axis, how far a source of the EEG usually lies from its activation. A few electrodes
# hardly tell places apart, and a search without this drifts for gains far below the noise.
SEED_SD_MM = 10.0
MIRROR = np.array([-1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Dipoles:
    places_mni: Floats
    moments_nam: Floats
    """(dipoles, 3, times) over the whole epoch, along the MNI axes."""
    explained: Floats
    """The share of each sample's variance over the electrodes."""
    explained_in_window: float
    peak: int
    """The sample of the window at which the response is strongest."""


def fit_dipoles(
    measured: Measurement,
    condition: str,
    samples: slice,
    seeds_mni: Floats | None,
    *,
    hold: bool = False,
    pairs: Sequence[tuple[int, int]] = (),
) -> Dipoles:
    """Fit dipoles from their seeds; without seeds, one from the grid's best point.

    The two dipoles of each of ``pairs`` stay mirror images of each other.
    """
    response = measured.responses[condition]
    centred_uv = response.mean_uv - response.mean_uv.mean(0)
    error_uv2 = MODEL_ERROR**2 * np.diag(covariance_of(centred_uv[:, samples])).mean()
    # The reference electrode's error is in every channel.
    noise_uv2 = response.noise_uv2 + error_uv2 * (np.eye(len(centred_uv)) + 1)
    root = np.linalg.cholesky(measured.basis @ noise_uv2 @ measured.basis.T)
    whiten = np.linalg.solve(root, measured.basis)
    field, data = np.tensordot(whiten, measured.field, 1), whiten @ response.mean_uv

    # The fit depends on the window's covariance only, so its root stands in for the samples.
    sizes, axes = np.linalg.eigh(covariance_of(data[:, samples]))
    target = axes * np.sqrt(np.maximum(sizes, 0) / sizes.sum())
    places = _best_point(field, target) if seeds_mni is None else seeds_mni
    if not hold:
        # The target is scaled to 1, which makes this the size of the noise.
        looks = _independent_samples(whiten @ response.null_uv[:, samples])
        noise = 0 if seeds_mni is None else (looks * sizes.sum()) ** -0.5
        places = _search(field, target, places, pairs, noise / SEED_SD_MM)

    moments = _moments(grid.interpolate(field, places), data)[0]
    modelled_uv = np.tensordot(grid.interpolate(measured.field, places), moments, 2)
    left_uv2, total_uv2 = np.var(centred_uv - modelled_uv, axis=0), np.var(centred_uv, axis=0)
    in_window = 1 - np.nansum(left_uv2[samples]) / np.nansum(total_uv2[samples])
    peak = samples.start + int(np.nanargmax(total_uv2[samples]))
    explained = 1 - left_uv2 / np.where(total_uv2 > 0, total_uv2, np.nan)
    return Dipoles(places, moments, explained, float(in_window), peak)


def _independent_samples(noise: Floats) -> float:
    """How many of them whitened noise is worth. Few channels make this err on the low side."""
    sizes = np.linalg.svd(np.nan_to_num(noise), compute_uv=False) ** 2
    return float(sizes.sum() ** 2 / np.sum(sizes**2)) if sizes.any() else 1.0


def _moments(field: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Return the moments (dipoles, 3, samples), and the residuals with the moments' cost."""
    sizes = np.linalg.norm(field, axis=(0, 2))
    scaled = (field / sizes[:, None]).reshape(len(field), -1)
    amounts = (
        np.linalg.solve(scaled.T @ scaled + RIDGE**2 * np.eye(3 * len(sizes)), scaled.T) @ data
    )
    residuals = np.vstack([data - scaled @ amounts, RIDGE * amounts])
    return amounts.reshape(len(sizes), 3, -1) / sizes[:, None, None], residuals


def _search(
    field: Floats,
    target: Floats,
    seeds_mni: Floats,
    pairs: Sequence[tuple[int, int]],
    pull_per_mm: float,
) -> Floats:
    start = seeds_mni.astype(float)
    for first, second in pairs:
        start[first] = (start[first] + MIRROR * start[second]) / 2
    free = np.setdiff1d(np.arange(len(start)), [second for _, second in pairs])

    def places(steps_mm: Floats) -> Floats:
        moved = start.copy()
        moved[free] += steps_mm.reshape(-1, 3)
        for first, second in pairs:
            moved[second] = MIRROR * moved[first]
        return moved

    def residuals(steps_mm: Floats) -> Floats:
        at = places(steps_mm)
        misfit = _moments(grid.interpolate(field, at), target)[1]
        costs = FENCE_PER_MM * grid.outside_mm(at), pull_per_mm * (at - seeds_mni).ravel()
        return np.concatenate([misfit.ravel(), *costs])

    found = optimize.least_squares(residuals, np.zeros(3 * len(free)), x_scale=grid.SPACING_MM)
    ended = places(found.x)
    for first, second in pairs:
        # A pair that crossed the midline is the same pair, and each keeps its own side's seed.
        if ended[first, 0] * start[first, 0] < 0:
            ended[[first, second]] = ended[[second, first]]
    return ended


def _best_point(field: Floats, target: Floats) -> Floats:
    spans = np.linalg.qr(field.transpose(1, 0, 2)).Q
    return np.asarray(grid.points_mni()[[np.sum((spans.mT @ target) ** 2, axis=(1, 2)).argmax()]])
