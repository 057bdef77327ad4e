"""A head grown around nilearn's template brain, placed in the scanner."""

from dataclasses import dataclass
from functools import cache

import nibabel as nib
import numpy as np
from nilearn import datasets
from scipy import ndimage

from bids_eegfmri.arrays import Floats
from bids_eegfmri.simulate.experiment import rigid
from bids_eegfmri.simulate.options import random_stream

GRID_MM = 2
PADDING = 12
# Distances from the brain's surface at which each layer ends.
FLUID_MM, SKULL_MM, SCALP_MM = 3.0, 9.0, 15.0
BRAIN_CENTRE_MNI = np.array([0.0, -18.0, 6.0])


@dataclass(frozen=True)
class Head:
    """One participant's size and resting place."""

    mni_to_scanner: Floats
    """4 by 4, in millimetres."""
    seed: int

    @property
    def centre_mm(self) -> Floats:
        return np.asarray(nib.affines.apply_affine(self.mni_to_scanner, BRAIN_CENTRE_MNI))


@dataclass(frozen=True)
class Contrasts:
    """The head in MNI space as each sequence shows it, with brain tissue near 1."""

    t1: Floats
    t2_star: Floats
    affine: Floats

    def sample(self, volume: Floats, mni_mm: Floats) -> Floats:
        """Interpolate one of the volumes at places of shape (..., 3)."""
        voxels = nib.affines.apply_affine(np.linalg.inv(self.affine), mni_mm)
        voxels = np.moveaxis(voxels, -1, 0)
        return np.asarray(ndimage.map_coordinates(volume, voxels, order=1, mode="nearest"))


def make_head(seed: int) -> Head:
    rng = random_stream(seed, "head")
    pose = np.r_[rng.uniform(-8, 8, 3) + np.array([0, 18, 0]), np.radians(rng.uniform(-6, 6, 3))]
    # The template is larger than most brains.
    return Head(rigid(pose) @ np.diag([*rng.uniform(0.88, 0.98, 3), 1]), seed)


def simulate_t1w(head: Head, voxel_mm: float = 2.0) -> nib.Nifti1Image:
    """Return a T1-weighted image with scalp, skull, uneven brightness and noise."""
    rng = random_stream(head.seed, "t1w")
    affine, scanner_mm = field_of_view(head, np.array([192, 232, 200]), np.full(3, voxel_mm))
    mni_mm = nib.affines.apply_affine(np.linalg.inv(head.mni_to_scanner), scanner_mm)
    tissues = contrasts()
    signal = 800 * tissues.sample(tissues.t1, mni_mm) * coil_gain(head, scanner_mm)
    return as_image(magnitude(signal, 10, rng), affine)


def field_of_view(head: Head, extent_mm: Floats, voxel_mm: Floats) -> tuple[Floats, Floats]:
    """An axial grid centred on the brain: its affine and each voxel's place, (x, y, z, 3)."""
    shape = np.round(extent_mm / voxel_mm).astype(int)
    indices = np.moveaxis(np.indices(shape.tolist()), 0, -1)
    affine = nib.affines.from_matvec(np.diag(voxel_mm), head.centre_mm - voxel_mm * (shape - 1) / 2)
    return affine, nib.affines.apply_affine(affine, indices)


def coil_gain(head: Head, scanner_mm: Floats) -> Floats:
    """A receive array sees the edge of the head, and its back, better than the middle."""
    offset = (scanner_mm - head.centre_mm) / 100
    return np.asarray(1 + 0.15 * np.sum(offset[..., :2] ** 2, axis=-1) - 0.08 * offset[..., 1])


def magnitude(signal: Floats, noise: float, rng: np.random.Generator) -> Floats:
    real, imaginary = noise * rng.standard_normal((2, *signal.shape), dtype=np.float32)
    return np.asarray(np.hypot(signal + real, imaginary))


def as_image(data: Floats, affine: Floats) -> nib.Nifti1Image:
    image = nib.Nifti1Image(np.round(data).astype(np.int16), affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm", "sec")
    return image


@cache
def contrasts() -> Contrasts:
    template = datasets.load_mni152_template(1)
    t1 = _coarse(template)
    grey = _coarse(datasets.load_mni152_gm_template(1))
    white = _coarse(datasets.load_mni152_wm_template(1))
    affine = template.affine @ np.diag([GRID_MM] * 3 + [1])
    affine[:3, 3] -= GRID_MM * PADDING

    brain = ndimage.binary_fill_holes(ndimage.binary_closing(t1 > 0.2, iterations=3))
    depth_mm = ndimage.gaussian_filter(ndimage.distance_transform_edt(~brain, GRID_MM), 0.7)
    x, y, z = np.indices(t1.shape) * GRID_MM + affine[:3, 3, None, None, None]
    neck = (np.hypot(x / 58, (y + 25) / 65) < 1) & (z < -20)
    face = (x / 60) ** 2 + ((y - 30) / 52) ** 2 + ((z + 50) / 45) ** 2 < 1

    def within(limit_mm: float) -> Floats:
        return np.asarray(np.clip(0.5 + (limit_mm - depth_mm) / GRID_MM, 0, 1))

    fluid = np.clip(within(FLUID_MM) - grey - white, 0, 1)
    skull = within(SKULL_MM) - within(FLUID_MM)
    scalp = within(SCALP_MM) - within(SKULL_MM)
    muscle = ndimage.gaussian_filter((neck | face) * 1.0, 0.7) * (1 - within(SCALP_MM))
    t1 = np.maximum(t1, 0.2 * within(FLUID_MM)) + 0.07 * skull + 0.9 * scalp + 0.5 * muscle
    # Echo-planar images suppress fat, so little is seen outside the skull.
    t2_star = 1.0 * grey + 0.75 * white + 1.25 * fluid * np.where(brain, 1, 0.6)
    t2_star += 0.03 * skull + 0.15 * scalp + 0.12 * muscle
    return Contrasts(t1, ndimage.gaussian_filter(t2_star, 0.8), affine)


def _coarse(image: nib.Nifti1Image) -> Floats:
    data = np.asarray(image.dataobj, dtype=np.float32)
    for axis in range(3):
        data = ndimage.convolve1d(data, [0.25, 0.5, 0.25], axis)
        data = data.take(np.arange(0, data.shape[axis], GRID_MM), axis)
    return np.pad(data, PADDING)
