"""Named regions in MNI space: of a point, of a table's rows, on a grid, and over time."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.fmri import storage
from bids_eegfmri.fmri.volume import Grid, Volume, transform

FARTHEST_MM = 20.0  # The deepest white matter is nearer than this to some grey matter.
LEAST_COVERAGE = 0.5  # With less of its voxels, a mean does not stand for the region.


class Place(NamedTuple):
    region: str | None
    """None where no region lies within ``FARTHEST_MM``."""
    distance_mm: float
    """0 within the region, else to the centre of its nearest voxel; NaN without a region."""


@dataclass(frozen=True)
class Atlas:
    """Get one from ``atlases.load``."""

    title: str
    """As it stands in a sentence: "the atlas in mine.nii.gz"."""
    labels: Ints
    """(x, y, z); 0 is no region."""
    affine: Floats
    names: dict[int, str]

    def name(self, point_mm: ArrayLike) -> Place:
        """Name the region at a point, or else the nearest one."""
        point, inverse = np.asarray(point_mm, dtype=float), np.linalg.inv(self.affine)
        if not np.isfinite(point).all():
            return Place(None, np.nan)
        if label := int(self.at(point[:, None])[0]):
            return Place(self.names[label], 0.0)
        middle = transform(inverse, point)
        reach = FARTHEST_MM * np.linalg.norm(inverse[:3, :3], axis=1)
        first, last = np.maximum(np.ceil([middle - reach, middle + reach + 1]), 0).astype(int)
        near = np.argwhere(self.labels[tuple(map(slice, first, last))]) + first
        gaps_mm = np.linalg.norm(transform(self.affine, near.T).T - point, axis=1)
        if gaps_mm.min(initial=np.inf) > FARTHEST_MM:
            return Place(None, np.nan)
        return Place(self.names[int(self.labels[*near[gaps_mm.argmin()]])], float(gaps_mm.min()))

    def at(self, points_mm: Floats) -> Ints:
        """Return the label at each of the points (3, ...), 0 where there is none."""
        index = np.floor(transform(np.linalg.inv(self.affine), points_mm) + 0.5).astype(int)
        along = list(zip(index, self.labels.shape, strict=True))
        inside = np.logical_and.reduce([(at >= 0) & (at < size) for at, size in along])
        return np.where(inside, self.labels[*(at.clip(0, size - 1) for at, size in along)], 0)

    def on_grid(self, grid: Grid) -> Ints:
        """Return the label at the centre of each voxel."""
        return self.at(grid.points())

    def time_series(self, series: Volume, mask: Mask) -> tuple[pd.DataFrame, dict[str, float]]:
        """Return each region's mean over time, and the share of it that the mask covers."""
        count, own = max(self.names) + 1, self.on_grid(series.grid) * mask
        at = np.flatnonzero(own.ravel(order="F"))
        members = own.ravel(order="F")[at].astype(np.intp)
        sizes = np.bincount(members, minlength=count)
        sums = [
            np.bincount(members, one.ravel(order="F")[at], count)
            for one in storage.volumes(series.data)
        ]
        # Counted in the atlas's voxels, since a region may reach beyond the series' grid.
        voxels = np.argwhere(self.labels).T
        whole = self.labels[*voxels]
        covered = series.with_data(mask).at(transform(self.affine, voxels), order=0)
        shares = np.bincount(whole, covered, count) / np.maximum(np.bincount(whole, None, count), 1)
        means = np.array(sums) / np.where((shares >= LEAST_COVERAGE) & (sizes > 0), sizes, np.nan)
        table = pd.DataFrame({name: means[:, label] for label, name in self.names.items()})
        return table, {name: float(shares[label]) for label, name in self.names.items()}

    def image(self) -> Any:
        """Return a nibabel image."""
        image = nib.Nifti1Image(self.labels, self.affine)
        image.header.set_xyzt_units("mm")
        return image

    def sidecar(self) -> dict[str, Any]:
        return {"Method": self.title, "Labels": {str(k): name for k, name in self.names.items()}}

    @property
    def method(self) -> str:
        """A sentence for the methods paragraph."""
        return f"Peaks were named by their region, or else the nearest, in {self.title}."


def with_regions(table: pd.DataFrame, atlas: Atlas | None, prefix: str = "") -> pd.DataFrame:
    """Add ``region`` and ``region_distance_mm`` for ``x``, ``y`` and ``z``; empty without an atlas.

    ``prefix`` stands before all five names.
    """
    points = table[[prefix + axis for axis in "xyz"]].to_numpy(float)
    places = [atlas.name(point) if atlas else Place(None, np.nan) for point in points]
    columns = {
        f"{prefix}region": [place.region for place in places],
        f"{prefix}region_distance_mm": [round(place.distance_mm, 1) for place in places],
    }
    return table.assign(**columns)
