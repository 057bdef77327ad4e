"""The map between the template and a participant's head: an affine and a smooth deformation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_eegfmri.arrays import Floats
from bids_eegfmri.fmri.registration import syn
from bids_eegfmri.fmri.volume import Grid, Volume, transform


@dataclass(frozen=True)
class Warp:
    """A point of the template is displaced by ``forward``, then moved by ``matrix``."""

    matrix: Floats
    grid: Grid
    forward: Floats
    """Displacements in millimetres on the grid, of shape (3, x, y, z)."""
    backward: Floats
    """The displacements that undo them."""

    def to_head(self, mni_points: Floats) -> Floats:
        return transform(self.matrix, self._displaced(mni_points, self.forward))

    def to_mni(self, head_points: Floats) -> Floats:
        return self._displaced(transform(np.linalg.inv(self.matrix), head_points), self.backward)

    def _displaced(self, points: Floats, field: Floats) -> Floats:
        index = transform(np.linalg.inv(self.grid.affine), points)
        shifts = [ndimage.map_coordinates(axis, index, order=1, mode="nearest") for axis in field]
        return np.asarray(points + np.stack(shifts))


def fit_warp(
    target: Volume, head: Volume, matrix: Floats, iterations: Sequence[int], sigma_voxels: float
) -> Warp:
    """Deform a brain onto a target in MNI space by SyN (Avants et al. 2008), from an affine.

    ``iterations`` run from the coarsest level to the target's own grid, each twice as fine.
    """
    grid = target.grid
    blur_mm = np.sqrt(max(grid.voxel_mm.min() ** 2 - head.grid.voxel_mm.min() ** 2, 0))
    moved = head.smoothed(blur_mm).at(transform(matrix, grid.points()))
    fields = syn.fit(target.data, moved, iterations, sigma_voxels)
    return Warp(matrix, grid, *(np.tensordot(grid.affine[:3, :3], f, (1, 3)) for f in fields))
