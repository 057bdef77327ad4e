"""Series (x, y, z, time) that may be too long for the memory, and ways to go through them.

A large one lies in a nameless temporary file, mapped as an array. Its pages count as the process's
memory once they are touched, so every pass over it gives them back as it goes.
"""

import contextlib
import errno
import math
import mmap
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bids_eegfmri import gzipped, parallel, progress
from bids_eegfmri.arrays import Floats, Mask

T = TypeVar("T")

MOST_BYTES = 2**29  # held in memory
PIECE_VALUES = 20_000_000


class _Mapping(mmap.mmap):
    """Tells our files from others, whose changed pages would be lost when given back."""


def empty(shape: Sequence[int], scratch: Path | None) -> Floats:
    """Return a series in NIfTI's order, in which each volume is in one piece."""
    size = 4 * math.prod(shape)
    if size <= MOST_BYTES:
        return np.empty(shape, np.float32, order="F")
    with tempfile.TemporaryFile(dir=scratch) as file:
        file.truncate(size)
        try:
            # A full disk is an error now, and not a signal at some later write.
            getattr(os, "posix_fallocate", lambda *_: None)(file.fileno(), 0, size)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
        return np.ndarray(shape, np.float32, _Mapping(file.fileno(), size), order="F")


def load(image: Any, scratch: Path | None) -> Floats:
    if image.ndim not in (3, 4) or not image.get_filename():
        return np.asarray(image.get_fdata(dtype=np.float32, caching="unchanged"))
    if image.ndim == 3:
        with gzipped.voxels(image) as stored:
            return np.asarray(stored, np.float32)
    data = empty(image.shape, scratch)
    with gzipped.voxels(image, scaled=False) as stored:
        slope, offset = np.float32(image.dataobj.slope), np.float32(image.dataobj.inter)

        def scale(read: tuple[slice, Floats]) -> None:
            part = np.multiply(read[1], slope, out=data[..., read[0]], casting="unsafe")
            if offset:
                part += offset

        parts = pieces(data, doing="reading", most=PIECE_VALUES // 10)
        parallel.each(scale, ((piece, stored[..., piece]) for piece in parts))
    return data


def release(data: Floats) -> None:
    owner: Any = data
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, _Mapping):
        with contextlib.suppress(OSError):
            owner.madvise(mmap.MADV_DONTNEED)


def pieces(*series: Floats, doing: str = "", most: int | None = None) -> Iterator[slice]:
    """Cut the time of one or more series into pieces of at least two volumes."""
    size = max(2, (most or PIECE_VALUES) // max(math.prod(data.shape[:3]) for data in series))
    count = series[0].shape[-1]
    bounds = list(pairwise(np.linspace(0, count, max(1, count // size) + 1).astype(int)))
    for start, stop in progress.counted(bounds, doing) if doing else bounds:
        yield slice(start, stop)
        for data in series:
            release(data)


def by_piece(
    function: Callable[[slice], T], *series: Floats, doing: str = "", wish: int = 0
) -> Iterator[T]:
    """Work on pieces side by side. They are smaller, since each core holds one.

    To hold the number of volumes of a ``wish``, they may grow to twice that size.
    """
    usual, wished = PIECE_VALUES // 3, wish * max(math.prod(data.shape[:3]) for data in series)
    most = min(max(wished, usual), 2 * usual)
    return parallel.in_order(function, pieces(*series, doing=doing, most=most))


def volumes(data: Floats) -> Iterator[Floats]:
    for piece in pieces(data):
        yield from np.moveaxis(data[..., piece], -1, 0)


def planes(data: Floats) -> Iterator[Floats]:
    """Yield views (x, y, time), for work that needs each voxel's whole time course."""
    for index in range(data.shape[2]):
        yield data[:, :, index]
        release(data)


def mean(data: Floats) -> Floats:
    total = sum(by_piece(lambda piece: data[..., piece].sum(-1, dtype=float), data))
    return np.asarray(total / data.shape[-1], np.float32)


def gather(data: Floats, mask: Mask, prepared: Callable[[Floats], Floats] = np.asarray) -> Floats:
    """Return (time, voxels of the mask), of each volume as ``prepared`` gives it."""
    at = np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")
    result = np.empty((data.shape[-1], len(at)), np.float32)

    def fill(piece: slice) -> None:
        for index in range(piece.start, piece.stop):
            result[index] = prepared(data[..., index]).ravel(order="F")[at]

    list(by_piece(fill, data))
    return result
