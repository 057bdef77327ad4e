"""Telling the head from the background, and flattening the coil's bias."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import niimath, separable
from bids_eegfmri.fmri.volume import Volume, smooth_within

N4_VOXEL_MM = 6.0  # The field is smooth, so N4 loses nothing on a coarse copy.
N4_LEAST_VOXELS = 8
THIN_BIAS_FWHM_MM = 60.0


def bright_level(data: Floats) -> float:
    """Return the typical intensity of the tissue, whatever share of the image is background."""
    values = data.ravel("K")
    values = values[values > 0]
    if not values.size or np.ptp(data) == 0:
        raise InputError("the image is empty: it shows no head.")
    level = float(np.median(values[values >= values.mean()]))
    return float(np.median(values[values >= level / 2]))


def foreground(volume: Volume, fraction: float = 0.3) -> Mask:
    """Mark the voxels that are brighter than a fraction of the tissue, and what they enclose."""
    bright = volume.data > fraction * bright_level(volume.data)
    # Faster than filling holes; transposed, since NIfTI's order has the first axis innermost.
    dark = ndimage.label(np.pad(~bright.T, 1, constant_values=True))[0].T
    return np.asarray(dark[1:-1, 1:-1, 1:-1] != dark[0, 0, 0])


def bias_corrected(
    volume: Volume,
    scratch: Path | None = None,
    mask: Mask | None = None,
    settled: float | None = None,
) -> Volume:
    """Divide by the bias field, which N4 (Tustison et al. 2010) estimates inside the mask.

    With ``settled``, N4 stops once an iteration changes the field by less than that share.
    """
    mask = (foreground(volume, 0.2) if mask is None else mask) & (volume.data > 0)
    grid = volume.grid
    step = np.maximum(1, np.round(N4_VOXEL_MM / grid.voxel_mm)).astype(int)
    if (np.array(grid.shape) / step).min() < N4_LEAST_VOXELS:
        # N4's mesh needs three dimensions; over a few slices the local mean does as well.
        local = smooth_within(volume.data, mask, grid.voxel_mm, THIN_BIAS_FWHM_MM)
        nearest = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
        return volume.with_data(volume.data / local[tuple(nearest)] * np.median(local[mask]))
    every = tuple(slice(None, None, n) for n in step)
    coarse = Volume(volume.data[every], np.diag([*grid.voxel_mm * step, 1.0]))
    with niimath.workspace(scratch) as folder:
        coarse.image().to_filename(folder / "in.nii")
        coarse.with_data(mask[every]).image().to_filename(folder / "mask.nii")
        options = ("-shrink", "1", "-weight", "mask.nii", "-field", "field.nii")
        stop = ("-convergence", settled) if settled else ()
        niimath.run(folder, "in.nii", "-n4", *stop, *options, "out.nii")
        small = np.array(Volume.load(folder / "field.nii").data)
    small /= np.median(small[mask[every]])
    axes = zip(grid.shape, step, small.shape, strict=True)
    finer = [separable.sampling(np.arange(n) / by, few, "nearest") for n, by, few in axes]
    field = separable.apply(np.asfortranarray(small), finer)
    return volume.with_data(volume.data / field)
