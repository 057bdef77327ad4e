"""The two passes over a BOLD series: measure its motion, then resample it once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import storage
from bids_eegfmri.fmri.anatomy import template
from bids_eegfmri.fmri.anatomy.intensity import bias_corrected, bright_level
from bids_eegfmri.fmri.anatomy.t1w import Anatomy
from bids_eegfmri.fmri.preprocessing import motion, resampling, series
from bids_eegfmri.fmri.preprocessing.echoes import Decay, fit_decay
from bids_eegfmri.fmri.preprocessing.placement import Placement
from bids_eegfmri.fmri.volume import Volume, grown

LEAST_VOLUMES = 4
MEAN_OF_VOLUMES = 40
LEAST_SIGNAL = 0.35  # Of the tissue's, after bias correction. Darker voxels lie in dropouts.
# Noise regions must hold no grey matter, or their components would remove the activation.
PURE_TISSUE = {"t1w": 0.9, "template": 0.8}
CSF_DEPTH_MM = 15.0  # The ventricles; the CSF around the cortex is too thin for BOLD voxels.


@dataclass(frozen=True)
class Realigned:
    """What the first pass finds. Images lie on the series' own grid."""

    unsteady: int
    matrices: Floats
    """See ``motion.estimate``."""
    mean: Volume
    """Corrected for motion and bias, and for distortion where there are ``shifts``."""
    raw_mean: Volume
    """Corrected for motion only."""
    centre_mm: Floats
    unusable: Mask
    voxels_with_nan: int
    decay: Decay | None = None
    """Where several echoes are combined."""
    shifts: resampling.Shifts | None = None

    @property
    def parameters(self) -> Floats:
        return motion.parameters(self.matrices, self.centre_mm)

    def distorted(self, points: Floats) -> Floats:
        return self.shifts.applied(self.mean.grid, points) if self.shifts else points


def realign(
    bold: Volume,
    unsteady: int | None = None,
    in_plane: bool = False,
    scratch: Path | None = None,
    later_echoes: Iterable[Volume] = (),
    echo_times_s: Sequence[float] = (),
) -> Realigned:
    """Find the unsteady volumes, unless given, and the motion. NaN is replaced in place.

    Of several echoes, ``bold`` is the first: it has the most signal and the least activation.
    """
    unusable, with_nan = series.fill_missing(bold)
    signal = series.head_signal(bold)
    unsteady = series.count_unsteady(signal) if unsteady is None else unsteady
    if len(signal) - unsteady < LEAST_VOLUMES:
        raise InputError(f"{len(signal)} volumes with {unsteady} dummy scans leave too few.")
    matrices = motion.estimate(bold, series.reference(bold, unsteady), in_plane, scratch)
    some = slice(unsteady, None, max(1, len(signal) // MEAN_OF_VOLUMES))
    points = bold.grid.points()

    def mean_of(echo: Volume) -> Volume:
        few = resampling.resample(
            echo.with_data(echo.data[..., some]), matrices[some], points, scratch
        )
        return echo.with_data(np.maximum(few.mean(-1), 0))

    means = [mean_of(bold)]
    for echo in later_echoes:
        lost, lacking = series.fill_missing(echo)
        series.head_signal(echo)  # refuses a blank volume
        unusable, with_nan = unusable | lost, max(with_nan, lacking)
        means.append(mean_of(echo))
    mean, decay = means[0], fit_decay(means, echo_times_s) if len(means) > 1 else None
    if decay:
        mean = mean.with_data(np.sum(decay.weights(points) * [m.data for m in means], 0))
    flat = bias_corrected(mean, scratch)
    return Realigned(unsteady, matrices, flat, mean, flat.centre_mm(), unusable, with_nan, decay)


def resample(
    echoes: Iterable[Volume],
    realigned: Realigned,
    placement: Placement,
    anatomy: Anatomy | None,
    scratch: Path | None = None,
) -> tuple[Volume, Mask]:
    """Return the series in its output space, and the brain voxels that have a signal throughout.

    Echoes are combined there, so that their weights stay with the tissue when the head moves.
    """
    points, matrices, mean = placement.points(anatomy), realigned.matrices, realigned.mean
    distorted = realigned.distorted(points)
    weights = realigned.decay.weights(distorted)[..., None] if realigned.decay else [1.0]
    data = storage.empty((*points.shape[1:], len(matrices)), scratch)
    seen = resampling.always_seen(mean.grid, matrices, distorted)
    for later, (echo, weight) in enumerate(zip(echoes, weights, strict=True)):
        factor = np.asfortranarray(weight * seen[..., None], np.float32)
        parts = resampling.in_pieces(echo, matrices, points, data, realigned.shifts)
        for piece, done in parts:
            if later:
                data[..., piece] += factor * done
            else:
                np.multiply(factor, done, out=data[..., piece])
    mask = seen & (mean.at(points) > LEAST_SIGNAL * bright_level(mean.data))
    mask &= mean.with_data(realigned.unusable).at(distorted) < 0.5
    mask &= storage.mean(data[..., realigned.unsteady :]) > 0
    if placement.route != "native":
        mask &= template.brain(float(placement.grid.voxel_mm[0])).data > 0.5
    if not mask.any():
        raise InputError("no voxel of the brain stays in the field of view.")
    return Volume(data, placement.grid.affine), mask


def noise_regions(placement: Placement, anatomy: Anatomy | None) -> dict[str, Mask]:
    """Mark CSF and white matter on the output grid. Native space has neither."""
    if placement.route == "native":
        return {}
    grid = placement.grid
    size_mm = float(grid.voxel_mm[0])
    csf, _, white = template.tissues(size_mm)
    if placement.route == "t1w" and anatomy:
        points = anatomy.warp.to_head(grid.points())
        own = (anatomy.tissues.with_data(anatomy.tissues.data[..., n]) for n in (0, 2))
        csf, white = (tissue.smoothed(3.0).at(points) for tissue in own)
    deep = grown(template.brain(size_mm).data > 0.5, grid.voxel_mm, -CSF_DEPTH_MM)
    pure = PURE_TISSUE[placement.route]
    return {"csf": deep & (csf > pure), "white_matter": grown(white > pure, grid.voxel_mm, -3.0)}
