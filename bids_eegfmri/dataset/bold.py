"""Opening images, and finding when each volume and slice of a BOLD run was taken."""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.dataset import limits
from bids_eegfmri.dataset.files import DataFile, read_metadata
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice
from bids_eegfmri.tables import require

TR_TOLERANCE = 0.005  # sidecars and headers are often rounded to three digits
LONGEST_TR_S = 100.0  # anything above is a time in milliseconds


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


def read_image(file: DataFile, *, verify: bool = True) -> nib.Nifti1Image:
    """Open a NIfTI file lazily. ``verify`` reads to its last voxel, to catch a cut-off file."""
    require(file.path)
    try:
        image = nib.load(file.path)
        limits.check(
            file.path, voxels=math.prod(image.shape[:3]), volumes=math.prod(image.shape[3:])
        )
        if verify:
            image.dataobj[(-1,) * image.ndim]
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
    onsets_s = _numbers(file, metadata, "VolumeTiming")
    if onsets_s is None:
        tr_s = _repetition_time(file, metadata, image.header)
        onsets_s = np.arange(image.shape[3]) * tr_s
    elif len(onsets_s) != image.shape[3] or np.any(np.diff(onsets_s) <= 0):
        raise InputError(
            f"{file.path.name}: VolumeTiming must hold {image.shape[3]} rising times, one per "
            f"volume; it holds {len(onsets_s)}."
        )
    else:
        onsets_s, tr_s = onsets_s - onsets_s[0], float(np.median(np.diff(onsets_s)))

    direction = str(metadata.get("SliceEncodingDirection", "k"))
    if direction.removesuffix("-") not in ("i", "j", "k"):
        raise InputError(
            f'{file.path.name}: SliceEncodingDirection is "{direction}", not i, j or k.'
        )
    axis = "ijk".index(direction[0])
    slices_s = _numbers(file, metadata, "SliceTiming")
    if slices_s is not None:
        _check_slices(file, slices_s, image.shape[axis], tr_s)
        slices_s = slices_s[::-1] if direction.endswith("-") else slices_s
    return BoldTiming(onsets_s, tr_s, _acquisition(file, metadata, slices_s, tr_s), slices_s, axis)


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
    in_ms = header.get_xyzt_units()[1] == "msec" or stored > LONGEST_TR_S
    header_s = stored / 1000 if in_ms else stored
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
    file: DataFile, metadata: dict[str, Any], slices_s: Floats | None, tr_s: float
) -> float:
    for key in ("FrameAcquisitionDuration", "AcquisitionDuration"):
        # Some converters store the whole run's length under the second name.
        if (stated := _numbers(file, metadata, key)) is not None and 0 < stated[0] <= tr_s:
            return float(stated[0])
    if (delay := _numbers(file, metadata, "DelayTime")) is not None and 0 < delay[0] < tr_s:
        return tr_s - float(delay[0])
    if slices_s is not None and len(shots := np.unique(slices_s)) > 1:
        return min(tr_s, float(shots[-1] + np.median(np.diff(shots))))
    return tr_s
