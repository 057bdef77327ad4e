"""Everyone's maps as one array."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from bids_eegfmri import parallel, progress
from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.errors import InputError
from bids_eegfmri.group.cohort import Files, weights

Mix = Sequence[tuple[float, Output]]
"""One participant's estimate, as a weighted sum of their maps."""


@dataclass(frozen=True)
class Stack:
    values: Floats
    """Participants by voxels of ``mask``."""
    mask: Mask
    coverage: Floats
    affine: Floats
    sizes: dict[str, int]
    """Voxels that each participant covers."""


def means(files: Files) -> dict[str, Mix]:
    return {who: list(zip(weights(own), own, strict=True)) for who, own in files.items()}


def stacked(mixes: Mapping[str, Mix]) -> Stack:
    """Of each map, only the voxels that all before it share are held."""
    first = nib.load(next(iter(mixes.values()))[0][1].path)
    counts, sizes, held = np.zeros(first.shape, np.int32), {}, []
    estimates = parallel.in_order(_estimate, progress.counted(mixes.values(), "reading"))
    for who, estimate in zip(mixes, estimates, strict=True):
        covered = np.isfinite(estimate)
        sizes[who] = int(covered.sum())
        counts += covered
        mask = counts == len(sizes)
        held.append((np.packbits(mask), estimate[mask]))
    values = np.empty((len(held), mask.sum()), np.float32)
    for row in values[::-1]:
        bits, own = held.pop()
        row[:] = own[mask.ravel()[np.unpackbits(bits, count=mask.size).view(bool)]]
    return Stack(values, mask, np.asarray(counts / len(mixes), np.float32), first.affine, sizes)


def _estimate(mix: Mix) -> Floats:
    """NaN where any of the maps has no data, which they mark with 0."""
    maps = ((weight, _read(output)) for weight, output in mix)
    total = sum(weight * np.where(data == 0, np.nan, data) for weight, data in maps)
    return np.ascontiguousarray(total, np.float32)


@contextmanager
def _opened(output: Output) -> Iterator[Any]:
    try:
        yield nib.load(output.path)
    except (nib.filebasedimages.ImageFileError, OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{output.path.name} cannot be read ({error}). Compute it again."
        ) from None


def _read(output: Output) -> Floats:
    with _opened(output) as image:
        return np.asarray(image.dataobj, np.float32)


def grid_of(output: Output) -> str:
    with _opened(output) as image:
        corner, size = image.affine[:3, 3].round(2).tolist(), image.affine[0, 0]
    return f"{' × '.join(map(str, image.shape))} voxels of {size:g} mm from {corner}"
