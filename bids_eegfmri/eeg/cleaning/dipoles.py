"""How far scalp patterns are from any that sources in the brain can make, through the skull."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.electrodes import standard_montage
from bids_eegfmri.eeg.signals import whitener

LEAST_ELECTRODES = 8  # dipoles explain any pattern on fewer
CENTRE_M = np.array([0.0, -0.018, 0.0])  # of the standard cap
# MNE's scalp, skull and CSF: each one's inner radius, and its conductivity over the next one's.
SHELLS = ((0.97, 0.33 / 0.004), (0.92, 0.004 / 1.0), (0.90, 1.0 / 0.33))
TERMS = 50
DEPTHS = (0.5, 0.8)  # of the radius
PLACES = 400
MISFIT = 0.003  # of the power: no head is a sphere, and no electrode sits where its name says


@dataclass(frozen=True)
class Dipoles:
    placed: Mask
    """The channels whose position is known."""
    filters: Floats
    """Whiten the potentials of dipoles that fill the brain, whatever the reference."""

    @classmethod
    def under(cls, names: Sequence[str]) -> "Dipoles | None":
        places = standard_montage(names).get_positions()["ch_pos"]
        if len(places) < LEAST_ELECTRODES:
            return None
        rng = np.random.default_rng(0)
        directions = _unit(rng.normal(size=(PLACES, 3)))
        directions = directions[directions[:, 2] > -0.4]
        sources = rng.uniform(*DEPTHS, (len(directions), 1)) * directions
        gain = potentials([places[name] for name in names if name in places], sources)
        gain = gain.reshape(len(gain), -1)
        centring = np.eye(len(gain)) - 1 / len(gain)
        moments = centring @ gain @ gain.T @ centring
        moments = moments / moments.diagonal().mean() + MISFIT * centring
        return cls(np.array([name in places for name in names]), whitener(moments)[0])

    def roughness(self, waves: Floats) -> float:
        """Score channels by samples. Brain activity gets 0.4 to 2, and a single electrode 20."""
        own = waves[self.placed] - waves[self.placed].mean(axis=0)
        return float(np.mean((self.filters @ own) ** 2) / (np.mean(own**2) + 1e-20))


def potentials(electrodes_m: Sequence[Floats], sources: Floats) -> Floats:
    """Return the fields of dipoles in a layered sphere, as electrodes by sources by 3, in no unit.

    ``sources`` are in shares of the radius. This series is MNE's model, without the second that
    MNE needs to set it up.
    """
    n = np.arange(1, TERMS + 1)
    # At each boundary, from the scalp inwards: the parts that grow and that fall with the radius.
    grows, falls, outer = (n + 1) / n, np.ones(TERMS), 1.0
    for radius, ratio in SHELLS:
        grows, falls = grows * (radius / outer) ** n, falls * (outer / radius) ** (n + 1)
        total, current = grows + falls, ratio * (n * grows - (n + 1) * falls)
        falls = (n * total - current) / (2 * n + 1)
        grows, outer = total - falls, radius
    depths, spots = np.linalg.norm(sources, axis=1), _unit(np.array(electrodes_m) - CENTRE_M)
    terms = ((2 * n + 1) / (n * falls * outer ** (n + 1)))[:, None] * depths ** (n[:, None] - 1)
    terms, cosines = np.pad(terms, [(1, 0), (0, 0)]), spots @ _unit(sources).T
    radial = legendre.legval(cosines, terms * np.arange(TERMS + 1)[:, None], tensor=False)
    across = legendre.legval(cosines, legendre.legder(terms), tensor=False)
    outwards = (radial - across * cosines)[..., None] * _unit(sources)
    return np.asarray(outwards + across[..., None] * spots[:, None])


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
