"""One interpolation for motion, distortion, coregistration and normalisation together."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.fmri import splines, storage
from bids_eegfmri.fmri.volume import Grid, Volume, transform

# A voxel may leave the field of view by this much and still be modelled; the edge stands in.
SLACK_MM = 1.0
TOGETHER = 20  # volumes; ten at a time take half as long again


@dataclass(frozen=True)
class Shifts:
    """Where the scanner shows what truly lies in each voxel of a run's reference."""

    voxels: Floats
    """(x, y, z): how far along the axis, towards higher indices."""
    axis: int

    def applied(self, grid: Grid, points: Floats) -> Floats:
        """Return where true world points (3, ...) appear in the distorted reference."""
        voxels = Volume(self.voxels, grid.affine).at(points)
        return np.asarray(points + np.multiply.outer(grid.affine[:3, self.axis], voxels))

    def with_jacobian(self, index: Floats) -> tuple[Floats, Floats]:
        """Return the shift at voxel indices (3, points), and how far it spreads the signal."""
        half = np.eye(3)[:, [self.axis]] / 2
        before, shift, after = (
            ndimage.map_coordinates(self.voxels, at, np.float32, order=1, mode="nearest")
            for at in (index - half, index, index + half)
        )
        return shift, 1 + after - before


def resample(
    series: Volume,
    matrices: Floats,
    points: Floats,
    scratch: Path | None = None,
    shifts: Shifts | None = None,
) -> Floats:
    """Sample each volume by cubic B-splines where its matrix (time, 4, 4) takes the points.

    ``points`` (3, x, y, z) are world coordinates in the run's reference. Returns (x, y, z, time).
    Signal that ``shifts`` piled up or spread out is scaled back by their Jacobian.
    """
    result = storage.empty((*points.shape[1:], len(matrices)), scratch)
    for chunk, done in in_pieces(series, matrices, points, result, shifts):
        result[..., chunk] = done
    return result


def in_pieces(
    series: Volume, matrices: Floats, points: Floats, result: Floats, shifts: Shifts | None
) -> Iterator[tuple[slice, Floats]]:
    """Resample a few volumes at a time, for the caller to put into ``result``.

    The edge is continued a little, or a thin slab would be eaten. Further out, all is zero.
    """
    to_index = np.linalg.inv(series.affine)
    maps = (to_index @ matrices @ series.affine)[:, :3]
    index = transform(to_index, points.transpose(0, 3, 2, 1).reshape(3, -1))
    terms, shown, scale = [*index, np.ones(index.shape[1])], index.copy(), None
    if shifts:
        # The field goes with the head, and the shift stays on the scanner's axis.
        moved, scale = shifts.with_jacobian(index)
        terms.append(moved)
        shown[shifts.axis] += moved
        maps = np.dstack([maps, np.tile(np.eye(3)[shifts.axis], (len(maps), 1))])
    last = np.array(series.grid.shape)[:, None] - 1
    inside = np.flatnonzero(((shown >= -splines.BEYOND) & (shown <= last + splines.BEYOND)).all(0))
    wanted = np.array([term[inside] for term in terms], np.float32)

    def sample(chunk: slice) -> tuple[slice, Floats]:
        done = np.zeros(result[..., chunk].shape[::-1], np.float32)
        values = splines.sample(series.data[..., chunk], maps[chunk], wanted)
        for volume, own in zip(done.reshape(len(done), -1), values, strict=True):
            volume[inside] = own
            if scale is not None:
                volume *= scale
        return chunk, done.T

    yield from storage.by_piece(sample, series.data, result, doing="resampling", wish=TOGETHER)


def always_seen(grid: Grid, matrices: Floats, points: Floats) -> Mask:
    """Mark the points (3, x, y, z) that stay in the field of view in nearly every volume."""
    seen = grid.contains(points)
    inner = points[:, seen]
    to_box = grid.box @ np.linalg.inv(grid.affine)
    limit = grid.extent_mm[:, None] / 2 + SLACK_MM
    some = matrices[:: max(1, len(matrices) // 100)]
    # Only points near the edge can leave, and none moves further than the corners.
    corners = transform(grid.affine, np.array(list(product(*[(-1, n) for n in grid.shape]))).T)
    reach_mm = max(np.linalg.norm(transform(m, corners) - corners, axis=0).max() for m in some)
    near = (np.abs(transform(to_box, inner)) > limit - reach_mm).any(0)
    inner = inner[:, near]
    lost = sum((np.abs(transform(to_box @ m, inner)) > limit).any(0).astype(int) for m in some)
    # One jerk of the head is an outlier volume, and no reason to lose the voxel.
    near[near] = lost > 0.05 * len(some)
    seen[seen] = ~near
    return seen
