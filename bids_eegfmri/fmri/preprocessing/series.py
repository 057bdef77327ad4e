"""A raw BOLD series: missing values, unsteady volumes, a reference image, and slice timing."""

import numpy as np
from scipy import fft, ndimage

from bids_eegfmri import parallel, progress
from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import storage
from bids_eegfmri.fmri.anatomy.intensity import foreground
from bids_eegfmri.fmri.volume import Volume

MOSTLY_THERE = 0.9
OUTLIER_Z = 3.5  # Iglewicz and Hoaglin's modified z, as fMRIPrep uses it
LEAST_SATURATION = 0.002  # In very quiet data, smaller departures would pass that test.
FIRST_VOLUMES = 50
REFERENCE_VOLUMES = 9


def fill_missing(series: Volume) -> tuple[Mask, int]:
    """Replace NaN and infinite values in place, so that interpolation cannot spread them.

    Returns the voxels that lack too many values to be modelled, and the number that lack any.
    """
    data = series.data
    if all(storage.by_piece(lambda piece: np.isfinite(data[..., piece]).all(), data)):
        return np.zeros(data.shape[:3], bool), 0
    lacking = np.stack([(~np.isfinite(plane)).mean(-1) for plane in storage.planes(data)], -1)
    unusable = lacking > 1 - MOSTLY_THERE
    if unusable.all():
        raise InputError("the image holds NaN in nearly every voxel.")
    patchy = (lacking > 0) & ~unusable
    if patchy.any():
        for number, volume in enumerate(storage.volumes(data), 1):
            if (~np.isfinite(volume[patchy])).sum() > (~unusable).sum() / 2:
                raise InputError(f"volume {number} is mostly NaN. Repair it or cut the run there.")
        for plane, where in zip(storage.planes(data), np.moveaxis(patchy, 2, 0), strict=True):
            if where.any():
                values = np.where(np.isfinite(plane[where]), plane[where], np.nan)
                usual = np.nanmedian(values, 1, keepdims=True)
                plane[where] = np.where(np.isnan(values), usual, values)
    if unusable.any():
        # A hole in the head takes its neighbour's values; a masked background stays dark.
        holes = unusable & ndimage.binary_fill_holes(~unusable)
        near = ndimage.distance_transform_edt(unusable, return_distances=False, return_indices=True)
        sources = tuple(near[:, holes])
        for volume in storage.volumes(data):
            volume[unusable] = 0
            volume[holes] = volume[sources]
    return unusable, int((lacking > 0).sum())


def head_signal(series: Volume) -> Floats:
    """Return the mean over the head of each volume, and refuse a series with a blank one."""
    head = foreground(series.with_data(storage.mean(series.data)))
    at = np.flatnonzero(head.ravel(order="F"))
    signal = np.array([one.ravel(order="F")[at].mean() for one in storage.volumes(series.data)])
    if (blank := np.flatnonzero(signal < 0.1 * np.median(signal))).size:
        raise InputError(f"volume {blank[0] + 1} is blank. Repair it or cut the run there.")
    return signal


def count_unsteady(signal: Floats) -> int:
    """Count the first volumes whose mean signal lies apart from that of the following ones."""
    first = signal[:FIRST_VOLUMES]
    departure = np.abs(first / np.median(first) - 1)
    limit = max(OUTLIER_Z * np.median(departure) / 0.6745, LEAST_SATURATION)
    return int(np.argmin(departure > limit))


def reference(series: Volume, unsteady: int) -> Volume:
    """Return the median of the few successive volumes that are most like the whole run."""
    steady = series.data[..., unsteady:]

    def apart(plane: Floats) -> Floats:
        plane = np.ascontiguousarray(plane)
        return np.asarray(np.abs(plane - np.median(plane, -1, keepdims=True)).sum((0, 1)), float)

    distance = np.sum(parallel.each(apart, storage.planes(steady[::2, ::2, ::2])), 0)
    count = min(REFERENCE_VOLUMES, len(distance))
    start = int(np.convolve(distance, np.ones(count), "valid").argmin())
    return series.with_data(np.median(steady[..., start : start + count], axis=-1))


def shift_slices(data: Floats, delays: Floats, axis: int) -> None:
    """Move each slice of (x, y, z, time) to a common time, in place, by Fourier interpolation.

    ``delays`` say how much later than that time each slice was taken, in volumes. The series is
    mirrored first, so that its end does not wrap around to its start.
    """
    count = data.shape[-1]
    turns = np.exp(-2j * np.pi * np.outer(delays, fft.rfftfreq(2 * count))).astype(np.complex64)
    turns = np.broadcast_to(
        np.expand_dims(turns, tuple(n for n in range(3) if n != axis)),
        (*data.shape[:3], count + 1),
    )

    def shift(index: int) -> None:
        # A row at a time stays in the processor's cache.
        for row in range(data.shape[1]):
            values = np.ascontiguousarray(data[:, row, index].T)
            spectrum = fft.rfft(np.concatenate([values, values[::-1]]), axis=0)
            spectrum *= turns[:, row, index].T
            data[:, row, index] = fft.irfft(spectrum, 2 * count, axis=0)[:count].T

    for _ in parallel.in_order(shift, progress.counted(range(data.shape[2]), "slice timing")):
        storage.release(data)
