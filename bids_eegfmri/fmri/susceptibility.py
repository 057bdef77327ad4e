"""How deep an electrode's signal loss reaches into a water phantom (Negishi et al. 2008)."""

from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.errors import InputError

# Of the longest line. A shorter one meets the surface at so flat an angle that it exaggerates.
LEAST_CHORD = 0.5


@dataclass(frozen=True)
class SignalLoss:
    depth_mm: float
    """Between the half-intensity points of the two images, on the line where they differ most."""
    surface_mm: tuple[float, float, float]
    """World coordinates of that line's half-intensity point without the electrode."""


def measure(with_electrode: Any, without: Any, axis: str) -> SignalLoss:
    if axis not in ("x", "y", "z"):
        raise InputError(f'axis is {axis!r}; it must be "x", "y" or "z".')
    along = "xyz".index(axis)
    marked, plain = (_upright(image) for image in (with_electrode, without))
    if marked.shape != plain.shape or not np.allclose(marked.affine, plain.affine, atol=0.01):
        raise InputError("the two images must have the same voxels at the same places.")
    dark, bright = (np.moveaxis(np.nan_to_num(i.get_fdata()), along, -1) for i in (marked, plain))
    water = bright > bright[bright >= bright.mean()].mean() / 2
    if not water.any() or np.median(dark[water]) <= 0:
        raise InputError("the images show no phantom in the same place.")
    dark = dark / np.median(dark[water] / bright[water])  # the receiver's gain may have changed

    chords, found = water.sum(axis=-1), []
    for line in map(tuple, np.argwhere(chords >= LEAST_CHORD * chords.max())):
        half = np.median(bright[line][water[line]]) / 2
        for way in (1, -1):
            surface = _crossing(bright[line][::way], half)
            if np.isfinite(depth := _crossing(dark[line][::way], half) - surface):
                index = surface if way > 0 else bright.shape[-1] - 1 - surface
                found.append((depth, (*line[:along], index, *line[along:])))
    if not found:
        raise InputError(f"the phantom's surface is outside the images along {axis}.")
    depth, voxel = max(found)
    x, y, z = nib.affines.apply_affine(plain.affine, voxel).tolist()
    return SignalLoss(float(depth * nib.affines.voxel_sizes(plain.affine)[along]), (x, y, z))


def _upright(image: Any) -> Any:
    image = nib.squeeze_image(image if hasattr(image, "affine") else nib.load(image))
    if image.ndim != 3:
        raise InputError(
            f"an image has the shape {image.shape}; give one volume, as image.slicer[..., 15]."
        )
    return nib.as_closest_canonical(image)


def _crossing(values: Floats, level: float) -> float:
    """Return where the values first rise through the level; NaN if they start or stay off it."""
    after = int(np.argmax(values >= level))
    if after == 0:
        return np.nan
    return float(after - (values[after] - level) / (values[after] - values[after - 1]))
