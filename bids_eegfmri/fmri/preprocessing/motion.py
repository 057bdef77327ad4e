"""Head motion within a run, as one rigid matrix per volume."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_eegfmri.arrays import Floats
from bids_eegfmri.fmri import niimath, separable, storage
from bids_eegfmri.fmri.anatomy.intensity import foreground
from bids_eegfmri.fmri.registration.affine import matrix_from
from bids_eegfmri.fmri.volume import Grid, Volume, transform

# niimath ignores the outer slices, and shrinks motion across a slab that has few others.
NIIMATH_LEAST_SLICES = 12
HEAD_RADIUS_MM = 50.0  # Power et al. 2012
SETTLED_MM = 1e-3
FIT_VOXELS = 20_000
# Six parameters gain nothing from finer voxels, except across a thin slab.
FIT_VOXEL_MM, LEAST_ACROSS = 3.3, 32


def estimate(
    series: Volume, reference: Volume, in_plane: bool = False, scratch: Path | None = None
) -> Floats:
    """Return matrices (time, 4, 4) that take a point of the reference to where each volume has it.

    Both images lie on one grid. With ``in_plane``, and for a single slice, the head may only
    shift and turn within the plane across the grid's thinnest axis.
    """
    grid = series.grid
    if in_plane or min(grid.shape) < NIIMATH_LEAST_SLICES:
        in_box = _least_squares(series, reference, in_plane or min(grid.shape) == 1)
    else:
        in_box = _with_niimath(series, reference, scratch)
    to_world = grid.affine @ np.linalg.inv(grid.box)
    return np.asarray(to_world @ in_box @ np.linalg.inv(to_world))


def parameters(matrices: Floats, centre_mm: Floats) -> Floats:
    """Return (time, 6): the centre's shift along x, y, z in mm, and turns about them in radians."""
    shifts = matrices[:, :3, :3] @ centre_mm + matrices[:, :3, 3] - centre_mm
    return np.hstack([shifts, Rotation.from_matrix(matrices[:, :3, :3]).as_euler("xyz")])


# niimath lists the correction, which is the inverse of the motion, in AFNI's terms: degrees about
# z, -x and -y in that order, then millimetres along z, -x and -y, about the grid's centre.
_SIGNS = np.array([1.0, -1.0, -1.0])


def from_niimath(rows: Floats) -> Floats:
    """Turn niimath's six columns into matrices in the frame of ``Grid.box``."""
    undo = np.tile(np.eye(4), (len(rows), 1, 1))
    undo[:, :3, :3] = Rotation.from_euler("zxy", rows[:, :3] * _SIGNS, degrees=True).as_matrix()
    undo[:, [2, 0, 1], 3] = rows[:, 3:] * _SIGNS
    return np.linalg.inv(undo)


def _with_niimath(series: Volume, reference: Volume, scratch: Path | None) -> Floats:
    # With the box as the header, the result cannot depend on how niimath reads an oblique one.
    box, matrices = _coarser(series.grid)

    def write(data: Floats, path: Path) -> None:
        if matrices:
            volumes = [separable.apply(one, matrices).T for one in np.moveaxis(data, -1, 0)]
            data = np.stack(volumes).T
        Volume(data, box).image().to_filename(path)

    def fit(chunk: slice) -> Floats:
        with niimath.workspace(folder) as own:
            write(series.data[..., chunk], own / "in.nii")
            niimath.run(own, "in.nii", "-moco", "-ref", "../reference.nii", "-estimate", "out.1D")
            return np.loadtxt(own / "out.1D", ndmin=2)

    with niimath.workspace(scratch) as folder:
        write(reference.data[..., None], folder / "reference.nii")
        return from_niimath(np.vstack(list(storage.by_piece(fit, series.data, doing="fitting"))))


def _coarser(grid: Grid) -> tuple[Floats, list[Floats]]:
    """Return the box of a grid that is fine enough for the fit, and each axis's way there.

    A grid that would hardly shrink stays as it is, and has no matrices.
    """
    sizes = np.array(grid.shape)
    counts = np.clip(np.round(grid.extent_mm / FIT_VOXEL_MM), LEAST_ACROSS, None)
    counts = np.minimum(counts, sizes).astype(int)
    if counts.prod() > sizes.prod() / 2:
        return grid.box, []
    matrices = []
    for size, count in zip(sizes, counts, strict=True):
        step = size / count
        apart = (np.arange(count)[:, None] + 0.5) * step - (np.arange(size) + 0.5)
        weights = np.sinc(apart / step) * np.sinc(apart / step / 3) * (np.abs(apart) < 3 * step)
        matrices.append((weights / weights.sum(1, keepdims=True)).astype(np.float32))  # Lanczos
    return Grid(tuple(counts), np.diag([*grid.extent_mm / counts, 1])).box, matrices


def _least_squares(series: Volume, reference: Volume, in_plane: bool) -> Floats:
    """Fit each volume by Gauss-Newton steps on the reference's gradient (Friston et al. 1995)."""
    grid = Grid(series.grid.shape, series.grid.box)
    across = int(np.argmin(grid.extent_mm))
    free = [axis for axis in range(3) if axis != across] + [3 + across] if in_plane else range(6)
    axes = np.eye(6)[list(free)]
    sigma = np.where(np.arange(3) == across, 0, 0.8)
    inside = foreground(reference)
    points = grid.points()[:, inside][:, :: 1 + inside.sum() // FIT_VOXELS]
    to_index, centre = np.linalg.inv(grid.affine), np.zeros(3)
    units = np.repeat([1, 1 / HEAD_RADIUS_MM], 3)

    def spline(data: Floats) -> Floats:
        # Continuing the slope keeps the gradient in the outer slices.
        padded = np.pad(ndimage.gaussian_filter(data, sigma), 2, "reflect", reflect_type="odd")
        return np.asarray(ndimage.spline_filter(padded, mode="mirror"))

    def sample(coefficients: Floats, matrix: Floats) -> Floats:
        index = transform(to_index @ matrix, points) + 2
        return np.asarray(
            ndimage.map_coordinates(coefficients, index, prefilter=False, mode="mirror")
        )

    target = spline(reference.data)
    nudges = [matrix_from(0.01 * axis * units, centre) for axis in axes]
    slopes = [(sample(target, m) - sample(target, np.linalg.inv(m))) / 0.02 for m in nudges]
    # The last two columns take up a change of gain and of offset.
    solve = np.linalg.pinv(np.column_stack([*slopes, sample(target, np.eye(4)), points[0] * 0 + 1]))
    matrices = []
    for volume in storage.volumes(series.data):
        moving, matrix = spline(volume), np.eye(4)
        for _ in range(40):
            *step, gain, _ = solve @ sample(moving, matrix)
            step_mm = np.array(step) / max(gain, 0.1)
            matrix = matrix @ np.linalg.inv(matrix_from(step_mm @ axes * units, centre))
            if np.abs(step_mm).max() < SETTLED_MM:
                break
        matrices.append(matrix)
    return np.array(matrices)
