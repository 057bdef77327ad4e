"""Arrays that know where they lie. World coordinates are NIfTI's: RAS+, in millimetres."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy import ndimage

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.fmri import separable, storage

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))
SAMPLES_PER_FWHM = 3
POINTS = 2**16  # interpolated at a time
NEAR_VOXELS = 5  # Up to here, shifting a mask to each neighbour is faster than measuring distances.
COARSEST_STEP = 1e-3  # Of an image's contrast; rounding must stay far below the scanner's noise.


def transform(matrix: Floats, points: Floats | Ints) -> Floats:
    """Apply a 4 × 4 matrix to points of shape (3, ...)."""
    moved: Floats = np.tensordot(matrix[:3, :3], points, 1)
    moved += matrix[:3, 3].reshape(3, *[1] * (points.ndim - 1))
    return moved


@dataclass(frozen=True)
class Grid:
    """A lattice of voxels."""

    shape: tuple[int, ...]
    affine: Floats

    @property
    def voxel_mm(self) -> Floats:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def extent_mm(self) -> Floats:
        return np.asarray(self.voxel_mm * self.shape)

    @property
    def box(self) -> Floats:
        """The affine of a frame along the voxel axes, in millimetres from the grid's centre."""
        affine = np.diag([*self.voxel_mm, 1.0])
        affine[:3, 3] = -self.voxel_mm * (np.array(self.shape) - 1) / 2
        return affine

    def points(self) -> Floats:
        """Return the world coordinates of every voxel, of shape (3, x, y, z)."""
        x, y, z = (
            self.affine[:3, axis, None, None, None] * index
            for axis, index in enumerate(np.indices(self.shape, sparse=True))
        )
        return np.asarray(self.affine[:3, 3, None, None, None] + x + y + z)

    def contains(self, points: Floats) -> Mask:
        """Mark the world points (3, ...) that lie within a voxel."""
        index = np.moveaxis(transform(np.linalg.inv(self.affine), points), 0, -1)
        return np.asarray(((index >= -0.5) & (index <= np.array(self.shape) - 0.5)).all(-1))

    def matches(self, other: "Grid") -> bool:
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=1e-3)


@dataclass(frozen=True)
class Volume:
    """An image of shape (x, y, z), or a series of shape (x, y, z, time)."""

    data: Floats
    affine: Floats

    @classmethod
    def load(cls, path: Path, scratch: Path | None = None) -> "Volume":
        return cls.from_image(nib.load(path), scratch)

    @classmethod
    def from_image(cls, image: Any, scratch: Path | None = None) -> "Volume":
        """A series too long for the memory is kept in ``scratch``."""
        return cls(storage.load(image, scratch), image.affine)

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape[:3], self.affine)

    def image(self) -> Any:
        """Return a nibabel image."""
        image = nib.Nifti1Image(self.data.astype(np.float32, copy=False), self.affine)
        image.header.set_xyzt_units("mm", "sec")
        return image

    def packed_image(self) -> Any:
        """Return an image of scaled 16-bit integers, which keep zero and halve a series' size."""
        data = self.data
        ends = storage.by_piece(lambda part: (data[..., part].max(), -data[..., part].min()), data)
        step = float(np.max(list(ends))) / np.iinfo(np.int16).max
        if not 0 < step < COARSEST_STEP * self.data[..., -1].std():
            return self.image()
        packed = np.empty(self.data.shape, dtype=np.int16, order="F")

        def pack(piece: slice) -> None:
            np.rint(data[..., piece] / step, out=packed[..., piece], casting="unsafe")

        list(storage.by_piece(pack, data))
        image = nib.Nifti1Image(packed, self.affine)
        image.header.set_slope_inter(step, 0)
        image.header.set_xyzt_units("mm", "sec")
        return image

    def mask_image(self) -> Any:
        """Return an image of small whole numbers."""
        image = nib.Nifti1Image(self.data.astype(np.uint8), self.affine)
        image.header.set_xyzt_units("mm")
        return image

    def with_data(self, data: Floats | Mask) -> "Volume":
        return Volume(np.asarray(data, dtype=np.float32), self.affine)

    def cropped(self, box: tuple[slice, ...]) -> "Volume":
        affine = self.affine.copy()
        affine[:3, 3] = transform(affine, np.array([side.start for side in box], dtype=float))
        return Volume(self.data[box], affine)

    def smoothed(self, fwhm_mm: float) -> "Volume":
        sigma = fwhm_mm / FWHM_PER_SIGMA / self.grid.voxel_mm
        return self.with_data(separable.smoothed(self.data, sigma, "nearest"))

    def coarsened(self, fwhm_mm: float) -> "Volume":
        """Smooth, and keep only as many voxels as that leaves a need for."""
        voxel_mm = self.grid.voxel_mm
        steps = np.maximum(fwhm_mm / SAMPLES_PER_FWHM // voxel_mm, 1).astype(int)
        data = separable.coarsened(self.data, fwhm_mm / FWHM_PER_SIGMA / voxel_mm, steps)
        return Volume(data, self.affine @ np.diag([*steps, 1]))

    def at(self, points: Floats, order: int = 1) -> Floats:
        """Interpolate at world points (3, ...); zero outside the field of view."""
        flat, to_index = points.reshape(3, -1), np.linalg.inv(self.affine)
        values = np.zeros(flat.shape[1], np.float32)
        last = np.array(self.data.shape[:3])[:, None] - 0.5

        def sample(piece: slice) -> None:
            index = transform(to_index, flat[:, piece])
            inside = ((index >= -0.5) & (index <= last)).all(0)
            index = index.compress(inside, axis=1)
            values[piece][inside] = ndimage.map_coordinates(
                self.data, index, order=order, mode="nearest"
            )

        # A spline's coefficients would be worked out again for every piece.
        parallel.each(sample, parallel.slices(len(values), POINTS if order < 2 else len(values)))
        return values.reshape(points.shape[1:])

    def on(self, grid: Grid, matrix: Floats) -> Floats:
        """Interpolate linearly where the matrix takes a grid's voxels; zero outside."""
        to_index = np.linalg.inv(self.affine) @ matrix @ grid.affine
        return np.asarray(
            ndimage.affine_transform(self.data, to_index, 0, grid.shape, np.float32, order=1)
        )

    def centre_mm(self) -> Floats:
        """Return the centre of mass."""
        return transform(self.affine, np.array(ndimage.center_of_mass(self.data)))


def smooth_within(values: Floats, mask: Mask, voxel_mm: Floats, fwhm_mm: float) -> Floats:
    """Smooth a 3D array by a weighted mean of the voxels in the mask; zero outside it."""
    sigma = fwhm_mm / FWHM_PER_SIGMA / voxel_mm
    total, weight = (
        separable.smoothed(x, sigma, "constant") for x in (np.where(mask, values, 0), mask)
    )
    return np.where(mask, total / np.maximum(weight, 1e-12), 0)


def grown(mask: Mask, voxel_mm: Floats, by_mm: float) -> Mask:
    """Dilate a mask, or erode it by a negative distance. The edge of the grid does not erode."""
    if by_mm < 0:
        return ~grown(~mask, voxel_mm, -by_mm)
    if not mask.any():
        return mask
    reach = (by_mm / voxel_mm + 1e-9).astype(int)
    if reach.max() > NEAR_VOXELS:
        return np.asarray(ndimage.distance_transform_edt(~mask, sampling=voxel_mm) <= by_mm)
    padded, result = np.pad(mask, np.stack([reach, reach], 1)), np.zeros_like(mask)
    for first in np.ndindex(*2 * reach + 1):
        if np.linalg.norm((first - reach) * voxel_mm) <= by_mm:
            result |= padded[tuple(map(slice, first, np.add(first, mask.shape)))]
    return result


def finite(data: Floats) -> Floats:
    """Return zero in the place of NaN and infinite values."""
    usable = np.isfinite(data)
    return data if usable.all() else np.where(usable, data, 0)


def unmask(values: Floats, mask: Mask) -> Floats:
    """Put one value per voxel of the mask back on the grid, with zero elsewhere."""
    full = np.zeros(mask.shape, dtype=np.float32)
    full[mask] = values
    return full
