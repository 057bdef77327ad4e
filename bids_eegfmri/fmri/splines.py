"""Cubic B-splines through many volumes that lie almost alike.

They give what ``scipy.ndimage.map_coordinates`` gives with the edge continued, in single precision
and some four times as fast as it or niimath: a point's neighbours are looked up once for all.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import ndimage

from bids_eegfmri import parallel
from bids_eegfmri.arrays import Floats, Ints

BEYOND = 2  # voxels past the outer ones, from where on the value stays the same
MARGIN = BEYOND + 2  # holds the furthest neighbours
MOST_APART = 0.95  # voxels between volumes that share neighbours: five on an axis are enough
SAMPLES = 2**14  # at a time, so that their neighbours stay in the processor's cache
# The spline's five pieces around a voxel, as sums of 1, u, u², u³ and |u³|.
PIECES = np.array(
    [[0, 0, 0, -1, 1], [2, -6, 6, 2, -4], [8, 0, -12, 0, 6], [2, 6, 6, -2, -4], [0, 0, 0, 1, 1]],
    np.float32,
) / np.float32(12)


def sample(series: Floats, maps: Floats, points: Floats) -> Floats:
    """Return (time, points) of a series (x, y, z, time).

    In each volume, a point lies at the indices that its map (time, 3, n) makes of ``points``
    (n, points).
    """
    result = np.empty((len(maps), points.shape[1]), np.float32)
    if result.size:
        for group in _alike(maps, points):
            _sample_alike(series[..., group], maps[group], points, result[group])
    return result


def _alike(maps: Floats, points: Floats) -> Iterator[slice]:
    """Cut the time wherever a point has moved too far. None moves further than their box."""
    corners = np.array(list(product(*zip(points.min(1), points.max(1), strict=True)))).T
    places, first = maps @ corners, 0
    for index in range(1, len(maps)):
        if np.ptp(places[first : index + 1], axis=0).max() > MOST_APART:
            yield slice(first, index)
            first = index
    yield slice(first, len(maps))


def _sample_alike(series: Floats, maps: Floats, points: Floats, result: Floats) -> None:
    count = len(maps)
    by_axis = np.ascontiguousarray(maps.transpose(1, 0, 2), np.float32)
    last = np.array(series.shape[:3], np.float32)[:, None] - 1 + BEYOND
    points = points.astype(np.float32, copy=False)

    # Only the box that the points' neighbours fill needs coefficients.
    ends = np.empty((2, 3, points.shape[1]), np.float32)
    for block in parallel.slices(points.shape[1], 4 * SAMPLES // count + 1):
        places = by_axis @ points[:, block]
        ends[0, :, block], ends[1, :, block] = places.min(1), places.max(1)
    cells, furthest = np.floor(ends.clip(-BEYOND, last))
    lowest = cells.min(1).astype(int)
    coefficients = _coefficients(series, lowest - 1, furthest.max(1).astype(int) + 3)
    ny, nx = coefficients.shape[1:3]
    rows, strides = coefficients.reshape(-1, count), np.array([1, nx, nx * ny])
    starts = strides @ (cells.astype(int) - lowest[:, None])

    # Four neighbours on an axis where a point stays between two voxels, and five where it passes.
    kinds = np.array([1, 2, 4], np.uint8) @ (furthest > cells)
    for kind in range(8):
        which, taps = np.flatnonzero(kinds == kind), [4 + (kind >> axis & 1) for axis in range(3)]
        offsets = np.tensordot(strides[::-1], np.indices(taps[::-1]), 1)
        for block in parallel.slices(len(which), SAMPLES // count + 1):
            at = which[block]
            places = points[:, at].T @ by_axis.transpose(0, 2, 1)
            np.clip(places, -BEYOND, last[..., None], out=places)
            places -= cells[:, at, None] + 1
            result[:, at] = _weighed(rows, starts[at], offsets, _weights(places)).T


def _weighed(rows: Floats, starts: Ints, offsets: Ints, weights: Floats) -> Floats:
    """Sum the rows at ``starts`` plus ``offsets`` (z, y, x), along one axis after the other."""
    nz, ny, nx = offsets.shape
    flat = weights.reshape(5, 3, -1)
    planes = np.empty((nz, flat.shape[2]), np.float32)
    for plane, steps in zip(planes, offsets, strict=True):
        near = rows.take(steps[..., None] + starts, axis=0, mode="clip").reshape(ny, nx, -1)
        np.einsum("yn,yn->n", np.einsum("yxn,xn->yn", near, flat[:nx, 0]), flat[:ny, 1], out=plane)
    return np.asarray(np.einsum("zn,zn->n", planes, flat[:nz, 2]).reshape(weights.shape[2:]))


def _weights(places: Floats) -> Floats:
    """Return the weights of the voxels -2 to 2, at places from -1 to 1."""
    terms = np.empty((5, places.size), np.float32)
    terms[0], terms[1] = 1, places.ravel()
    np.multiply(terms[1], terms[1], out=terms[2])
    np.multiply(terms[2], terms[1], out=terms[3])
    np.abs(terms[3], out=terms[4])
    return np.asarray(PIECES @ terms).reshape(5, *places.shape)


def _coefficients(series: Floats, firsts: Ints, stops: Ints) -> Floats:
    """Return (z, y, x, time) for a box of voxels, which may reach into the margin."""
    axes = zip(series.shape[:3], firsts + MARGIN, stops + MARGIN, strict=True)
    along_x, along_y, along_z = (_prefilter(size)[first:stop] for size, first, stop in axes)
    planes = np.empty((series.shape[2], len(along_y), len(along_x) * series.shape[3]), np.float32)
    for index, plane in enumerate(planes):
        lines = along_x @ np.ascontiguousarray(series[:, :, index].transpose(1, 0, 2), np.float32)
        np.matmul(along_y, lines.reshape(len(lines), -1), out=plane)
    done = along_z @ planes.reshape(len(planes), -1)
    return np.asarray(done.reshape(len(along_z), len(along_y), len(along_x), -1))


@lru_cache(maxsize=16)
def _prefilter(size: int) -> Floats:
    """The matrix from an axis's values to its coefficients."""
    far = 16  # where a voxel's influence has fallen below single precision
    continued = np.pad(np.eye(size), ((MARGIN + far,) * 2, (0, 0)), "edge")
    matrix = ndimage.spline_filter1d(continued, axis=0)[far:-far]
    return np.asarray(np.where(np.abs(matrix) > 1e-9, matrix, 0), np.float32)
