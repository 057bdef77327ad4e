"""Symmetric normalisation (SyN, Avants et al. 2008), on DIPY's routines for images and fields.

Two images on one grid of cubic voxels are deformed towards each other until they meet. DIPY's own
loop keeps each half of the way and its inverse in step, which takes most of its time. Only the
halves that lead back from the middle are followed here, and inverted once at the end.

A field is (x, y, z, 3), in voxels.
"""

from collections.abc import Sequence

import numpy as np
from dipy.align import crosscorr, vector_fields

from bids_eegfmri.arrays import Floats
from bids_eegfmri.fmri import separable

RADIUS = 2  # voxels around each, within which the images are correlated
STEP = 0.25  # voxels, at most
INVERSIONS, SETTLED = 10, 1e-2


def fit(
    fixed: Floats, moving: Floats, iterations: Sequence[int], sigma: float
) -> tuple[Floats, Floats]:
    """Return the field from the fixed image to the moving one, and the field back.

    Each step is smoothed by ``sigma`` voxels. Each of the ``iterations`` is twice as fine as the
    one before, and the last has the images' own grid.
    """
    halves: list[Floats] = []
    for level, count in zip(reversed(range(len(iterations))), iterations, strict=True):
        images = [_coarse(image, 2**level) for image in (fixed, moving)]
        shape = images[0].shape
        halves = [_finer(half, shape) for half in halves] or [np.zeros((*shape, 3), np.float32)] * 2
        for _ in range(count):
            halves = _closer(images, halves, sigma)
    return _chained(_inverse(halves[0]), halves[1]), _chained(_inverse(halves[1]), halves[0])


def _closer(images: Sequence[Floats], halves: Sequence[Floats], sigma: float) -> list[Floats]:
    met = [np.asarray(vector_fields.warp_3d(*pair)) for pair in zip(images, halves, strict=True)]
    factors = crosscorr.precompute_cc_factors_3d(*met, RADIUS)
    forces = crosscorr.compute_cc_forward_step_3d, crosscorr.compute_cc_backward_step_3d
    smoothing, moved = [_smoothing(size, sigma) for size in met[0].shape], []
    for image, half, force in zip(met, halves, forces, strict=True):
        pull = np.asarray(force(np.stack(np.gradient(image), -1), factors, RADIUS)[0])
        step = _along_axes(pull, smoothing)
        longest = np.sqrt(np.einsum("...i,...i", step, step).max())
        moved.append(_chained(step * (-STEP / longest), half) if longest else half)
    return moved


def _smoothing(size: int, sigma: float) -> Floats:
    matrix = separable.gaussian(size, sigma, "constant").copy()
    matrix[[0, -1]] = 0  # the grid's faces stay where they are
    return matrix


def _coarse(image: Floats, step: int) -> Floats:
    coarse = separable.coarsened(image, [(step - 1) / 2] * 3, [step] * 3)
    return np.ascontiguousarray((coarse - coarse.min()) / (np.ptp(coarse) or 1))


def _finer(field: Floats, shape: Sequence[int]) -> Floats:
    sizes = zip(shape, field.shape[:3], strict=True)
    matrices = [separable.sampling(np.arange(new) / 2, old, "nearest") for new, old in sizes]
    return 2 * _along_axes(field, matrices)


def _along_axes(field: Floats, matrices: Sequence[Floats]) -> Floats:
    return np.stack([separable.apply(field[..., axis].copy(), matrices) for axis in range(3)], -1)


def _chained(first: Floats, then: Floats) -> Floats:
    return np.asarray(vector_fields.compose_vector_fields_3d(first, then, None, None, 1, None)[0])


def _inverse(field: Floats) -> Floats:
    invert = vector_fields.invert_vector_field_fixed_point_3d
    return np.asarray(invert(field, None, np.ones(3), INVERSIONS, SETTLED, start=-field))
