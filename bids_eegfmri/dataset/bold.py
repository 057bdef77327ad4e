"""Opening images, and finding when each volume and slice of a BOLD run was taken."""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from bids_eegfmri import gzipped
from bids_eegfmri.arrays import Floats
from bids_eegfmri.dataset import limits
from bids_eegfmri.dataset.files import DataFile, read_metadata
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice
from bids_eegfmri.tables import require

TR_TOLERANCE = 0.005  # sidecars and headers are often rounded to three digits
LONGEST_TR_S = 100.0  # anything above is a time in milliseconds
TIME_UNITS_S = {"msec": 1e-3, "usec": 1e-6}


@dataclass(frozen=True)
class BoldTiming:
    """Times in seconds on the scanner's clock."""

    onsets_s: Floats
    """Start of each stored volume; the first is 0."""
    tr_s: float
    """From one volume to the next; the median where ``VolumeTiming`` is uneven."""
    acquisition_s: float
    """How long a volume takes; less than ``tr_s`` in sparse sampling."""
    slice_times_s: Floats | None
    """From the volume's start, in the order of the image's index along ``slice_axis``."""
    slice_axis: int
    trigger_delay_s: float = 0.0
    """From the trigger to the start of the scan."""


def read_image(file: DataFile, *, verify: bool = True) -> nib.Nifti1Image:
    """Open a NIfTI file lazily. ``verify`` reads to its last voxel, to catch a cut-off file."""
    require(file.path)
    try:
        image = nib.load(file.path)
        limits.check(
            file.path, voxels=math.prod(image.shape[:3]), volumes=math.prod(image.shape[3:])
        )
        if verify:
            with gzipped.voxels(image) as stored:
                stored[(-1,) * image.ndim]
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{file.path.name} is damaged or cut off ({error}).") from error
    except (nib.filebasedimages.ImageFileError, nib.spatialimages.HeaderDataError) as error:
        raise InputError(f"{file.path.name} is not a NIfTI image.") from error
    return image


def read_bold(file: DataFile, *, verify: bool = True) -> nib.Nifti1Image:
    image = read_image(file, verify=verify)
    if image.ndim != 4 or image.shape[3] < 2:
        raise InputError(f"{file.path.name} has the shape {image.shape}: it is no time series.")
    return image


def bold_timing(file: DataFile) -> BoldTiming:
    """Read the timing from the sidecars and check it against the image's header."""
    image, metadata = read_bold(file, verify=False), read_metadata(file)
    onsets_s, tr_s = _volume_times(file, metadata, image)
    slices_s = _numbers(file, metadata, "SliceTiming")
    axis, backwards = _slice_axis(file, metadata, image, slices_s)
    if slices_s is not None:
        _check_slices(file, slices_s, image.shape[axis], tr_s)
        slices_s = slices_s[::-1] if backwards else slices_s
    shortest_s = min(tr_s, round(float(np.diff(onsets_s).min()), 9))
    acquisition_s = _acquisition(file, metadata, slices_s, shortest_s)
    return BoldTiming(onsets_s, tr_s, acquisition_s, slices_s, axis, _trigger_delay(file, metadata))


def _volume_times(
    file: DataFile, metadata: dict[str, Any], image: nib.Nifti1Image
) -> tuple[Floats, float]:
    name, count = file.path.name, image.shape[3]
    if (onsets_s := _numbers(file, metadata, "VolumeTiming")) is None:
        tr_s = _repetition_time(file, metadata, image.header)
        return np.arange(count) * tr_s, tr_s
    if len(onsets_s) != count or np.any(np.diff(onsets_s) <= 0):
        raise InputError(
            f"{name}: VolumeTiming must hold {count} rising times, one per volume; it holds "
            f"{len(onsets_s)}."
        )
    if (tr_s := float(np.median(np.diff(onsets_s)))) >= LONGEST_TR_S:
        raise InputError(f"{name}: VolumeTiming steps by {tr_s:g}; it must be in seconds.")
    stated = _numbers(file, metadata, "RepetitionTime")
    if stated is not None and np.abs(np.diff(onsets_s) / stated[0] - 1).max() > TR_TOLERANCE:
        notice(
            f"{name} has a VolumeTiming and a RepetitionTime of {stated[0]:g} s, which differ. "
            "BIDS allows only one of them; VolumeTiming was used."
        )
    return onsets_s - onsets_s[0], tr_s  # events count from the first volume too


def _slice_axis(
    file: DataFile, metadata: dict[str, Any], image: nib.Nifti1Image, slices_s: Floats | None
) -> tuple[int, bool]:
    """Return the axis, and whether ``SliceTiming`` starts at its far end."""
    name, in_header = file.path.name, image.header.get_dim_info()[2]
    if slices_s is None or in_header is None or image.shape[in_header] != len(slices_s):
        in_header = None  # tools that reorient an image leave this field as it was
    if "SliceEncodingDirection" not in metadata:
        return 2 if in_header is None else in_header, False
    direction = str(metadata["SliceEncodingDirection"])
    if direction.removesuffix("-") not in ("i", "j", "k"):
        raise InputError(f'{name}: SliceEncodingDirection is "{direction}", not i, j or k.')
    if in_header not in (None, axis := "ijk".index(direction[0])):
        notice(
            f'{name}: SliceEncodingDirection is "{direction}", but the header has its slices along '
            "another axis. The sidecar's was used."
        )
    return axis, direction.endswith("-")


def _trigger_delay(file: DataFile, metadata: dict[str, Any]) -> float:
    stated = metadata.get("DelayAfterTrigger", 0)
    if isinstance(stated, int | float) and 0 <= stated < LONGEST_TR_S:
        return float(stated)
    notice(
        f"{file.path.name}: DelayAfterTrigger is {stated!r}, no time in seconds, and was unused."
    )
    return 0.0


def _numbers(file: DataFile, metadata: dict[str, Any], key: str) -> Floats | None:
    if key not in metadata:
        return None
    try:
        values = np.asarray(metadata[key], dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise InputError(f"{file.path.name}: {key} in its sidecar is {metadata[key]!r}, no number.")
    return values if values.size else None


def _repetition_time(file: DataFile, metadata: dict[str, Any], header: nib.Nifti1Header) -> float:
    name, stored = file.path.name, float(header.get_zooms()[3])
    unit_s = TIME_UNITS_S.get(header.get_xyzt_units()[1], 1e-3 if stored > LONGEST_TR_S else 1)
    header_s = stored * unit_s
    header_is_unset = stored in (0, 1)  # what converters leave when they know no better
    stated = _numbers(file, metadata, "RepetitionTime")
    if stated is None:
        if header_is_unset:
            raise InputError(f"{name} has no RepetitionTime. Add it to a _bold.json sidecar.")
        notice(f"{name} has no RepetitionTime in a sidecar; its header's {header_s:g} s was used.")
        return header_s
    tr_s = float(stated[0])
    if not 0 < tr_s < LONGEST_TR_S:
        raise InputError(f"{name}: RepetitionTime is {tr_s:g}; it must be in seconds.")
    if min(abs(header_s - tr_s), abs(stored - tr_s)) > TR_TOLERANCE * tr_s:
        conflict = f"{name}: RepetitionTime is {tr_s:g} s, but the header says {header_s:g} s."
        if not header_is_unset:
            raise InputError(f"{conflict} Correct the one that is wrong.")
        notice(f"{conflict} The header was taken to be unset.")
    return tr_s


def _check_slices(file: DataFile, times_s: Floats, slices: int, tr_s: float) -> None:
    if len(times_s) != slices:
        raise InputError(
            f"{file.path.name} has {slices} slices, but SliceTiming lists {len(times_s)}."
        )
    if times_s.min() < 0 or times_s.max() > tr_s:
        raise InputError(
            f"{file.path.name}: SliceTiming runs from {times_s.min():g} to {times_s.max():g}, "
            f"outside the TR of {tr_s:g} s. It must be in seconds."
        )


def _acquisition(
    file: DataFile, metadata: dict[str, Any], slices_s: Floats | None, shortest_s: float
) -> float:
    name, longest_s = file.path.name, shortest_s * (1 + TR_TOLERANCE)
    for key in ("FrameAcquisitionDuration", "AcquisitionDuration"):
        if (stated := _numbers(file, metadata, key)) is None:
            continue
        if 0 < stated[0] <= longest_s:
            return min(float(stated[0]), shortest_s)
        if key != "AcquisitionDuration":  # which BIDS has since given to the whole run's length
            notice(
                f"{name}: {key} is {stated[0]:g} s, which no volume has time for; it was unused."
            )
    if (delay := _numbers(file, metadata, "DelayTime")) is not None and delay[0]:
        if 0 < delay[0] < shortest_s:
            return shortest_s - float(delay[0])
        notice(f"{name}: DelayTime is {delay[0]:g} s, which is not within the TR; it was unused.")
    if slices_s is not None and len(shots := np.unique(slices_s)) > 1:
        return min(shortest_s, float(shots[-1] + np.median(np.diff(shots))))
    if "VolumeTiming" in metadata and slices_s is None:
        notice(
            f"{name} has VolumeTiming, but neither FrameAcquisitionDuration nor SliceTiming. A "
            f"volume was taken to last {shortest_s:g} s, the shortest interval."
        )
    return shortest_s
