"""The field from two echo-planar images of opposite phase encoding, by unpile."""

import subprocess
from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_eegfmri.arrays import Floats
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import niimath
from bids_eegfmri.fmri.anatomy.intensity import bias_corrected, bright_level, foreground
from bids_eegfmri.fmri.preprocessing.distortion import Readout, undistorted
from bids_eegfmri.fmri.preprocessing.field import Field
from bids_eegfmri.fmri.volume import Grid, Volume, grown

VOXEL_MM = 4.0  # The field is smooth, and the time grows with the number of voxels.
KNOTS_MM = "24,12"
ITERATIONS = 10
STIFFNESS = 7.0  # unpile's own default at a usual readout, in units that hold for any
MARGIN_MM = 12.0


def estimate(
    one: Volume, own: Readout, other: Volume, reverse: Readout, scratch: Path | None = None
) -> Field:
    """Find the field under which both images show the same (Andersson et al. 2003)."""
    import unpile  # type: ignore[import-untyped]

    grid = _along_encoding(_around_head(one), own)
    images = [_on(grid, image) for image in (one, other)]
    head = foreground(images[0].with_data(images[0].data + images[1].data))
    # Seconds per voxel of the new grid. The two shifts add up, so unequal times count by the mean.
    times_mm = (own.mm_per_hz(one.grid), reverse.mm_per_hz(other.grid))
    seconds = [mm / grid.voxel_mm[1] for mm in times_mm]
    with niimath.workspace(scratch) as folder:
        for name, data in (("one", images[0].data), ("other", images[1].data), ("mask", head)):
            Volume(np.asarray(data), grid.box).image().to_filename(folder / f"{name}.nii")
        options = {
            "--epi": folder / "one.nii",
            "--reverse-epi": folder / "other.nii",
            "--mask": folder / "mask.nii",
            "--out": folder,
            "--pe-dir": "j",
            "--total-readout-time": np.mean(seconds),
            "--levels": KNOTS_MM,
            "--iters": ITERATIONS,
            "--lam-mm": STIFFNESS,
        }
        arguments = [str(part) for option in options.items() for part in option]
        try:
            unpile.run(["fit", *arguments, "--blip-pose", "--blip-gain"], threads=1)
        except subprocess.CalledProcessError as error:
            raise InputError(f"unpile failed: {' '.join(error.stderr.split())[-300:]}") from error
        hz = Volume(np.array(Volume.load(folder / "field_hz.nii.gz").data), grid.affine)
    hz = hz.with_data(hz.data - np.median(hz.data[head]))
    magnitude = undistorted(images[0], Readout(1, seconds[0]).shifts(hz.data))
    return Field(hz, bias_corrected(magnitude, scratch))


def _around_head(image: Volume) -> Grid:
    head = grown(foreground(image), image.grid.voxel_mm, MARGIN_MM)
    return image.cropped(ndimage.find_objects(head.astype(int))[0]).grid


def _along_encoding(grid: Grid, readout: Readout) -> Grid:
    """Return a coarser grid over the same box, whose second axis runs as the encoding does."""
    order = np.roll(np.arange(3), 1 - readout.axis)
    shape = np.minimum(grid.shape, np.ceil(grid.extent_mm / VOXEL_MM)).astype(int)[order]
    axes: Floats = (grid.affine[:3, :3] * grid.shape)[:, order] / shape
    axes[:, 1] *= np.sign(readout.seconds)
    affine = np.eye(4)
    affine[:3, :3] = axes
    affine[:3, 3] = (grid.affine @ np.linalg.inv(grid.box))[:3, 3] - axes @ (shape - 1) / 2
    return Grid(tuple(shape.tolist()), affine)


def _on(grid: Grid, image: Volume) -> Volume:
    blur_mm = np.sqrt(max(VOXEL_MM**2 - image.grid.voxel_mm.min() ** 2, 0))
    data = image.smoothed(blur_mm).at(grid.points())
    return Volume(data * 1000 / bright_level(data), grid.affine)
