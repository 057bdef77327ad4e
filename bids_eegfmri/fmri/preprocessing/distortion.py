"""The shifts that a field causes in one run, and whether undoing them helps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.fmri.anatomy.intensity import bias_corrected, foreground
from bids_eegfmri.fmri.anatomy.t1w import Anatomy
from bids_eegfmri.fmri.preprocessing import coregistration, resampling
from bids_eegfmri.fmri.preprocessing.field import Field
from bids_eegfmri.fmri.preprocessing.resampling import Shifts
from bids_eegfmri.fmri.registration.restarts import Fit
from bids_eegfmri.fmri.volume import Grid, Volume, transform

T1W = "T1w"
ROUNDS = 2  # The field's place is found from the corrected image, which depends on that place.


@dataclass(frozen=True)
class Readout:
    """How an image was encoded."""

    axis: int
    seconds: float
    """``TotalReadoutTime``; negative where the encoding runs from high indices to low."""

    def shifts(self, hz: Floats) -> Shifts:
        """A higher frequency moves the signal in the direction of the encoding."""
        return Shifts(hz * self.seconds, self.axis)

    def mm_per_hz(self, grid: Grid) -> float:
        return float(abs(self.seconds) * grid.voxel_mm[self.axis])


@dataclass(frozen=True)
class Correction:
    """Images lie on the run's grid."""

    hz: Volume
    shifts: Shifts
    mean: Volume
    """Corrected for distortion and bias."""
    to_field: Floats
    """From the corrected run's world to the field map's."""
    covered: float
    """The share of the head that lies in the field map."""


@dataclass(frozen=True)
class Check:
    """How well the mean image fits one that has no distortion."""

    target: str
    before: Fit
    after: Fit
    opposite: Fit | None = None
    """With the shifts reversed; tried only where the correction is in doubt."""

    @property
    def gain(self) -> float:
        return self.after.score - self.before.score


def undistorted(image: Volume, shifts: Shifts) -> Volume:
    series, points = image.with_data(image.data[..., None]), image.grid.points()
    data = resampling.resample(series, np.eye(4)[None], points, shifts=shifts)
    return image.with_data(np.maximum(data[..., 0], 0))


def correct(
    mean: Volume, field: Field, readout: Readout, scratch: Path | None = None, align: bool = True
) -> Correction:
    """Move the field to where the head lay during the run, and undo its shifts.

    ``mean`` still has its bias, whose correction would take piled-up signal for the coil's doing.
    Without ``align``, and for a slab, the headers alone say where the field lies.
    """
    points = mean.grid.points()
    to_field: Floats = np.eye(4)
    thin = coregistration.is_slab(mean.grid) or coregistration.is_slab(field.hz.grid)
    for remaining in reversed(range(1 + ROUNDS * (align and not thin))):
        hz = mean.with_data(field.at(transform(to_field, points)))
        flat = bias_corrected(undistorted(mean, readout.shifts(hz.data)), scratch)
        if remaining:
            to_field = coregistration.to_magnitude(flat, field.magnitude, to_field).matrix
    covered = field.hz.grid.contains(transform(to_field, points[:, foreground(mean)])).mean()
    return Correction(hz, readout.shifts(hz.data), flat, to_field, float(covered))


def checks(
    mean: Volume,
    correction: Correction,
    anatomy: Anatomy | None,
    magnitude: Volume | None,
    scratch: Path | None = None,
) -> list[Check]:
    """Compare with each undistorted image that there is, the T1w first.

    The mean is registered anew each time, so that a mere shift earns nothing.
    """
    fits: dict[str, tuple[Fit, Callable[[Volume], Fit]]] = {}
    if anatomy and not anatomy.poor and 1 not in mean.grid.shape:
        after = coregistration.to_t1w(correction.mean, anatomy.tissues)
        fits[T1W] = (
            after,
            partial(coregistration.to_t1w, tissues=anatomy.tissues, near=after.matrix),
        )
    if magnitude and 1 not in mean.grid.shape:
        fit = partial(coregistration.to_magnitude, magnitude=magnitude, near=correction.to_field)
        fits["field map's magnitude"] = fit(correction.mean), fit
    flat = bias_corrected(mean, scratch)
    found = [Check(target, fit(flat), after) for target, (after, fit) in fits.items()]
    if all(check.gain > 0 for check in found):
        return found
    reverse = Shifts(-correction.shifts.voxels, correction.shifts.axis)
    opposite = bias_corrected(undistorted(mean, reverse), scratch)
    return [replace(check, opposite=fits[check.target][1](opposite)) for check in found]
