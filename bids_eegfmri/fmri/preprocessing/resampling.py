"""One interpolation for motion, distortion, coregistration and normalisation together."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.fmri import niimath, storage
from bids_eegfmri.fmri.preprocessing import motion
from bids_eegfmri.fmri.volume import Grid, Volume, transform

PAD_VOXELS = 2  # niimath gives zero beyond the outer voxels' centres, which would eat a thin slab.
# A voxel may leave the field of view by this much and still be modelled; the edge stands in.
SLACK_MM = 1.0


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
    for chunk, done in in_pieces(series, matrices, points, result, scratch, shifts):
        result[..., chunk] = done
    return result


def in_pieces(
    series: Volume,
    matrices: Floats,
    points: Floats,
    result: Floats,
    scratch: Path | None,
    shifts: Shifts | None,
) -> Iterator[tuple[slice, Floats]]:
    """Resample a few volumes at a time, for the caller to put into ``result``."""
    grid = series.grid
    to_box = grid.box @ np.linalg.inv(grid.affine)
    rows = motion.to_niimath(to_box @ matrices @ np.linalg.inv(to_box))
    padded = Grid(tuple(n + 2 * PAD_VOXELS for n in grid.shape), grid.affine).box
    options = ["-hmc", "motion.1D", "-warp", "../warp.nii", "../identity.mat"]
    with niimath.workspace(scratch) as folder:
        _write_warp(folder, transform(to_box, points))
        if shifts:
            voxels = np.pad(shifts.voxels, PAD_VOXELS, "edge")
            Volume(voxels, padded).image().to_filename(folder / "shifts.nii")
            options += ["-vsm", "../shifts.nii", "ijk"[shifts.axis], "-jacobian"]

        def sample(chunk: slice) -> tuple[slice, Floats]:
            with niimath.workspace(folder) as own:
                data = np.pad(series.data[..., chunk], [(PAD_VOXELS,) * 2] * 3 + [(0, 0)], "edge")
                Volume(data, padded).image().to_filename(own / "in.nii")
                np.savetxt(own / "motion.1D", rows[chunk], fmt="%.8f")
                niimath.run(own, "in.nii", "-resample", "../grid.nii", *options, "out.nii")
                done = nib.load(own / "out.nii", mmap=False).dataobj
                return chunk, np.reshape(done, result[..., chunk].shape)

        yield from storage.by_piece(sample, series.data, result, doing="resampling")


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


def _write_warp(folder: Path, points: Floats) -> None:
    """Write the points as ITK stores a warp: displacements from the grid, in LPS."""
    shape = points.shape[1:]
    Volume(np.zeros(shape), np.eye(4)).image().to_filename(folder / "grid.nii")
    shifts = np.moveaxis(points - np.indices(shape), 0, -1) * [-1, -1, 1]
    warp = Volume(shifts[:, :, :, None, :], np.eye(4)).image()
    warp.header.set_intent("vector")
    warp.to_filename(folder / "warp.nii")
    np.savetxt(folder / "identity.mat", np.eye(4))
