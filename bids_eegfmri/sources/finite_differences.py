"""Lead fields of a voxel model by finite differences and reciprocity (Hallez et al. 2005).

A unit current between two electrodes sets up a field in the head. By reciprocity, that field at
any point is the voltage between the electrodes for a unit dipole there. So one system is solved
for each electrode, whatever the number of sources.
"""

from typing import Any

import numpy as np
from scipy import ndimage, sparse, spatial

from bids_eegfmri import parallel, progress
from bids_eegfmri.arrays import Floats, Ints
from bids_eegfmri.fmri.volume import Volume, transform
from bids_eegfmri.sources.head import conductivities
from bids_eegfmri.sources.multigrid import Multigrid

VOXEL_MM = 2.0  # Under the least thickness of a layer, so that no current leaks through one.
TOLERANCE = 1e-5
ELECTRODES_AT_ONCE = 16
CONTACT_VOXELS = 4


def lead_field(
    labels: Volume, electrodes_mm: Floats, sources_mm: Floats, skull_ratio: float
) -> Floats:
    """Return the potentials (electrodes, sources, 3) against the electrodes' mean.

    ``labels`` has cubic voxels along the world's axes, as ``Head.voxels`` gives them.
    """
    inside = labels.data > 0
    voxel_mm = float(labels.grid.voxel_mm[0])
    number = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    sigma = np.r_[0, conductivities(skull_ratio)][labels.data.astype(int)]
    contacts = _contacts(labels, number, electrodes_mm)
    currents = (contacts[1:] - contacts[np.zeros(len(electrodes_mm) - 1, int)]).T.tocsc()
    slopes = _slopes(labels, number, sources_mm)

    # As on a chessboard, a black voxel has only white neighbours, and its potential follows from
    # theirs. That leaves half the unknowns.
    matrix, white = _conductances(sigma, number), np.argwhere(inside).sum(1) % 2 == 0
    links, own = matrix[~white][:, white], sparse.diags(1 / matrix.diagonal()[~white])
    follows = -own @ links
    solver = Multigrid((matrix[white][:, white] + links.T @ follows).tocsr())
    wanted = currents[white] + follows.T @ currents[~white]
    seen = slopes[:, white] + slopes[:, ~white] @ follows
    limits = TOLERANCE * sparse.linalg.norm(currents, axis=0)

    def field_of(part: slice) -> Floats:
        return np.asarray(seen @ solver.solve(wanted[:, part].toarray(), limits[part]))

    parts = progress.counted(parallel.slices(len(limits), ELECTRODES_AT_ONCE), "solving")
    field = np.hstack([np.zeros((slopes.shape[0], 1)), *parallel.each(field_of, parts)])
    field = field.reshape(3, len(sources_mm), -1).T
    # The voxel's size enters once in the conductances and once in the slopes.
    field *= 1e3 / voxel_mm**2
    return np.asarray(field - field.mean(0))


def _slopes(labels: Volume, number: Ints, sources_mm: Floats) -> Any:
    """Return the matrix from potentials to their slopes at the sources, one axis after another."""
    # A difference across the skull's edge would mix in the far stronger field within the bone.
    core = ndimage.binary_erosion(labels.data == 1)
    nearest = ndimage.distance_transform_edt(~core, return_distances=False, return_indices=True)
    index = transform(np.linalg.inv(labels.affine), sources_mm.T)[..., None]
    corners = np.floor(index).astype(int) + np.indices((2, 2, 2)).reshape(3, 1, -1)
    weights = np.prod(1 - np.abs(index - corners), axis=0).ravel() / 2
    voxels, rows = nearest[:, *corners].reshape(3, -1), np.repeat(np.arange(len(sources_mm)), 8)

    def beside(step: Ints) -> Any:
        places = rows, number[*(voxels + step[:, None])]
        return sparse.csr_matrix((weights, places), (len(sources_mm), number.max() + 1))

    return sparse.vstack([beside(step) - beside(-step) for step in np.eye(3, dtype=int)], "csc")


def _conductances(sigma: Floats, number: Ints) -> Any:
    """Return the matrix of Kirchhoff's law for unit voxels, with their halves in series."""
    first, second, values = [], [], []
    for axis in range(3):
        along, numbers = np.moveaxis(sigma, axis, 0), np.moveaxis(number, axis, 0)
        joined = (along[:-1] > 0) & (along[1:] > 0)
        first.append(numbers[:-1][joined])
        second.append(numbers[1:][joined])
        values.append(2 / (1 / along[:-1][joined] + 1 / along[1:][joined]))
    pairs = np.concatenate(first).astype(np.int32), np.concatenate(second).astype(np.int32)
    links = sparse.csr_matrix((np.concatenate(values), pairs), shape=(number.max() + 1,) * 2)
    links += links.T
    totals = np.asarray(links.sum(1)).ravel()
    # Earthing one voxel makes the system definite. No net current enters, so none leaves by it.
    totals[totals.argmax()] *= 2
    return (sparse.diags(totals) - links).tocsr()


def _contacts(labels: Volume, number: Ints, electrodes_mm: Floats) -> Any:
    """Share each electrode's unit current among the nearest voxels of the scalp's surface."""
    surface = (labels.data == 3) & ~ndimage.binary_erosion(labels.data > 0)
    places_mm = transform(labels.affine, np.argwhere(surface).T.astype(float)).T
    gaps_mm, nearest = spatial.KDTree(places_mm).query(electrodes_mm, k=CONTACT_VOXELS)
    weights = 1 / np.maximum(gaps_mm, 0.1) ** 2
    weights /= weights.sum(1, keepdims=True)
    rows = np.repeat(np.arange(len(electrodes_mm)), CONTACT_VOXELS)
    places = rows, number[surface][nearest].ravel()
    return sparse.csr_matrix((weights.ravel(), places), (len(electrodes_mm), number.max() + 1))
