"""A random-effects test of maps, with family-wise error by cluster mass and permutation.

Residuals of the nuisance are relabelled (Freedman and Lane 1983), as in nilearn's
``permuted_ols``, whose results the tests hold these to. That fits and labels one whole volume for
each draw. Here a block of draws is one matrix product, and only the voxels beyond the threshold
are looked at again.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse, stats

from bids_eegfmri import parallel, progress
from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.fmri.model.estimates import t_to_z
from bids_eegfmri.group.designs import Design
from bids_eegfmri.settings.group import GroupSettings

# Relabellings are drawn at random. Beyond this many per distinct one, p hardly moves.
DRAWS_PER_OUTCOME = 20
# With fewer participants, draws repeat the observed labelling and t can be huge: single precision
# would then lose the tie.
SINGLE_PRECISION_FROM = 30
TIE = 1e-4  # of a mass
NO_VARIANCE = 1e-12  # of a voxel's sum of squares; what is left below it is rounding
CHUNK_VOXELS, BLOCK_DRAWS = 2048, 250  # their product stays in the processor's cache
BLOCK_HITS = 10**6  # voxels that chance puts beyond the threshold, which bounds a block's memory


@dataclass(frozen=True)
class MapTest:
    """Volumes of the mask's shape, 0 outside it."""

    effect: Floats
    z: Floats
    labels: Ints
    """The surviving clusters, numbered from 1."""
    p_fwe: Floats
    null_masses: Floats
    """Each draw's largest. Empty where no relabelling could reach significance."""

    @property
    def permutations(self) -> int:
        return len(self.null_masses)


def map_test(
    values: Floats, mask: Mask, design: Design, settings: GroupSettings, seed: int
) -> MapTest:
    """Test ``values`` (participants by voxels of ``mask``) in both directions."""
    constant = [] if design.is_mean else [np.ones(len(values))]
    basis, triangle = np.linalg.qr(np.column_stack([*constant, design.nuisance, design.tested]))
    nuisance, tested = basis[:, :-1], basis[:, -1] * np.sign(triangle[-1, -1])
    precision = np.float32 if len(values) >= SINGLE_PRECISION_FROM else np.float64
    residuals = np.empty(values.shape[::-1], precision)
    along, lengths = np.empty((2, len(residuals)))
    for part in parallel.slices(len(residuals), CHUNK_VOXELS):
        own = values[:, part].T.astype(float)
        rest = own - own @ nuisance @ nuisance.T
        squares = np.sum(rest**2, axis=1)
        varies = squares > NO_VARIANCE * np.sum(own**2, axis=1)
        along[part], lengths[part] = rest @ tested, np.where(varies, np.sqrt(squares), np.inf)
        residuals[part] = rest / lengths[part, None]
    t, z, effect = np.zeros((3, *mask.shape))
    effect[mask] = along / abs(triangle[-1, -1])
    t[mask] = _t(along / lengths, 1.0, design.dof)
    z[mask] = t_to_z(t[mask], design.dof)
    if design.outcomes < 1 / settings.alpha:
        return MapTest(effect, z, np.zeros(mask.shape, int), np.empty(0), np.empty(0))

    draws = min(settings.permutations, DRAWS_PER_OUTCOME * design.outcomes)
    # No order of the participants changes the constant, so it needs no second fit.
    columns: Floats = np.column_stack([tested, nuisance[:, len(constant) :]]).astype(precision)
    relabelled = _relabelled(columns, draws, design.is_mean, seed)
    height = float(stats.t.isf(settings.cluster_p, design.dof))
    null = _Null(residuals, mask, height, design.dof)
    size = int(np.clip(BLOCK_HITS / (2 * settings.cluster_p * len(residuals)), 1, BLOCK_DRAWS))
    blocks = [relabelled[part] for part in parallel.slices(draws, size)]
    masses = np.concatenate(parallel.each(null.masses, progress.counted(blocks, "permuting")))
    return MapTest(effect, z, *_survivors(t, height, masses, settings.alpha), masses)


def _t(r: Floats, unexplained: Floats | float, dof: int) -> Floats:
    """For data of unit length: ``r`` lies along the tested column, the nuisance leaves the rest."""
    error = unexplained - r**2
    return np.asarray(r * np.sqrt(dof / np.where(error > NO_VARIANCE, error, np.inf)))


def _relabelled(columns: Floats, draws: int, flip: bool, seed: int) -> Floats:
    """Return (draws, participants, columns), with signs flipped or else rows shuffled.

    Each draw starts from the last, with a generator seeded by another. So a seed gives the draws
    that it gives in nilearn, and a p value can be reproduced there.
    """
    rng = np.random.RandomState(np.random.RandomState(seed).randint(1, 2**31 - 2))
    drawn, count = [columns], len(columns)
    for _ in range(draws):
        if flip:
            drawn.append(np.where(rng.randint(2, size=(count, 1)), drawn[-1], -drawn[-1]))
        else:
            drawn.append(drawn[-1][rng.permutation(count)])
    return np.array(drawn[1:])


class _Null:
    """Cluster masses of relabelled designs. ``residuals`` are voxels by participants."""

    def __init__(self, residuals: Floats, mask: Mask, height: float, dof: int) -> None:
        self.residuals, self.height, self.dof = residuals, height, dof
        # A rim keeps the end of one row, slice or volume from touching the start of the next.
        rimmed = np.pad(mask, (0, 1))
        self.places, self.volume = np.flatnonzero(rimmed), rimmed.size
        self.steps = np.cumprod([1, *rimmed.shape[:0:-1]])

    def masses(self, designs: Floats) -> Floats:
        """Return the largest of either sign, for each of (draws, participants, columns)."""
        voxels, draws, t = self._beyond(designs)
        keys = (2 * draws + (t < 0)) * self.volume + self.places[voxels]
        order = np.argsort(keys)
        clusters = _touching(keys[order], self.steps)
        masses = np.bincount(clusters, np.abs(t[order]) - self.height)
        largest = np.zeros(len(designs))
        np.maximum.at(largest, draws[order], masses[clusters])
        return largest

    def _beyond(self, designs: Floats) -> tuple[Ints, Ints, Floats]:
        """Return the voxel, the draw and t wherever that is beyond the threshold."""
        tested, *nuisance = np.ascontiguousarray(designs.T)
        least_share = self.height**2 / (self.dof + self.height**2)
        found = []
        for part in parallel.slices(len(self.residuals), CHUNK_VOXELS):
            own = self.residuals[part]
            r = own @ tested
            unexplained = 1 - sum(np.square(own @ column) for column in nuisance)
            hits = np.flatnonzero(np.square(r) > least_share * unexplained)
            left = np.take(unexplained, hits) if nuisance else 1.0
            t = _t(r.take(hits).astype(float), left, self.dof)
            found.append((hits[t != 0] + part.start * len(designs), t[t != 0]))
        indices, t = map(np.concatenate, zip(*found, strict=True))
        return indices // len(designs), indices % len(designs), t


def _touching(places: Ints, steps: Ints) -> Ints:
    """Number the clusters among sorted flat indices, whose neighbours lie ``steps`` further on."""
    if not len(places):
        return places
    wanted = places + steps[:, None]
    nearest = np.searchsorted(places, wanted).clip(max=len(places) - 1)
    touches = places[nearest] == wanted
    pairs = np.nonzero(touches)[1], nearest[touches]
    graph = sparse.coo_array((np.ones(len(pairs[0]), bool), pairs), (len(places),) * 2)
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1])


def _survivors(t: Floats, height: float, null_masses: Floats, alpha: float) -> tuple[Ints, Floats]:
    """Count the observed labelling among the null's, which nilearn's own cluster p does not."""
    labels, p_fwe = np.zeros(t.shape, int), []
    for signed in (t, -t):
        clusters, count = ndimage.label(signed > height)
        masses = ndimage.sum_labels(signed - height, clusters, np.arange(1, count + 1))
        for number, mass in enumerate(masses, 1):
            p = (1 + np.sum(null_masses >= mass * (1 - TIE))) / (1 + len(null_masses))
            if p <= alpha:
                p_fwe.append(p)
                labels[clusters == number] = len(p_fwe)
    return labels, np.array(p_fwe)
