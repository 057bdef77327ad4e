"""Faraday's law for the loop that each lead forms with the reference lead and the scalp."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.simulate.experiment import rigid
from bids_eegfmri.simulate.neural import RADIUS_MM, directions
from bids_eegfmri.simulate.options import Recording, random_stream

STATIC_FIELD_T = 3.0


@dataclass(frozen=True)
class Leads:
    """Flat loops, each (electrodes, 3) in metres, with z along the bore."""

    area_m2: Floats
    centre_m: Floats

    @classmethod
    def of(cls, recording: Recording) -> "Leads":
        rng = random_stream(recording.seed, "leads")
        places_m = directions(recording) * RADIUS_MM / 1e3
        electrodes_m, reference_m = places_m[:-1], places_m[-1]
        # The wires lie on the scalp and the current returns through the head: that encloses
        # about the sector between the two electrodes. No cap is wired that neatly.
        area_m2 = 0.5 * np.cross(electrodes_m, reference_m)
        area_m2 += rng.normal(0, 5e-4, area_m2.shape)
        return cls(area_m2, (electrodes_m + reference_m) / 2)

    def moved(self, pose: Floats) -> "Leads":
        turn = rigid(pose)[:3, :3].T
        return Leads(self.area_m2 @ turn, self.centre_m @ turn + pose[:3] / 1e3)

    def gradient_flux(self) -> Floats:
        """(electrodes, 3): webers per T/m on each axis, with the concomitant fields."""
        (ax, ay, az), (x, y, z) = self.area_m2.T, self.centre_m.T
        return np.column_stack([az * x + ax * z, az * y + ay * z, az * z - (ax * x + ay * y) / 2])

    def static_flux(self) -> Floats:
        return STATIC_FIELD_T * self.area_m2[:, 2]

    def slopes(self, flux: Callable[["Leads"], Floats]) -> Floats:
        """The change of a flux with each of the six pose parameters, along a new first axis."""
        step = 1e-5
        return np.array([(flux(self.moved(pose)) - flux(self)) / step for pose in step * np.eye(6)])
