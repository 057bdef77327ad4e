"""Steps that turn a field map into a run's shifts. One that cannot be used costs a warning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bids_eegfmri.dataset import DataFile, fieldmaps, read_image, read_metadata
from bids_eegfmri.dataset.fieldmaps import FieldMap
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.errors import InputError, naming
from bids_eegfmri.fmri.anatomy.intensity import foreground
from bids_eegfmri.fmri.anatomy.t1w import Anatomy
from bids_eegfmri.fmri.preprocessing import distortion, field, reversed_pair
from bids_eegfmri.fmri.preprocessing.distortion import Check, Correction, Readout
from bids_eegfmri.fmri.preprocessing.passes import Realigned
from bids_eegfmri.fmri.volume import Volume, finite
from bids_eegfmri.pipeline.bold import images

FIRST_VOLUMES = 12  # Their median passes over the few that are not yet steady.
SLIGHT_MM = 1.0  # Smaller shifts change the fit by less than its own scatter.
WELL_COVERED = 0.9
UNCORRECTED = "Distortion was not corrected."
SOURCES = {
    "phase difference": "a phase difference, unwrapped by ROMEO",
    "two phases": "two phase images, whose difference was unwrapped by ROMEO",
    "field image": "a measured field map",
    "reversed pair": "two images of opposite phase encoding (unpile)",
}


@dataclass(frozen=True)
class Measured:
    files: FieldMap
    field: field.Field

    @property
    def has_own_magnitude(self) -> bool:
        stand_in = self.files.magnitude
        return not stand_in or fieldmaps.suffix_of(stand_in) in fieldmaps.MAGNITUDES


def estimate_field(ctx: Context, *, files: FieldMap, unpile: str | None) -> Measured | str:
    """Return the field, or why there is none. ``unpile`` is that package's version."""
    if files.kind == "reversed pair" and not unpile:
        return (
            f"{files.names} are a reversed pair, which needs an extra: "
            "pip install 'bids-eegfmri[pepolar]'."
        )
    try:
        return Measured(files, _field(ctx, files))
    except InputError as error:
        return str(error)


def _field(ctx: Context, files: FieldMap) -> field.Field:
    first, *others = (_volume(file) for file in files.images)
    paths = [file.path for file in files.images]
    if not files.magnitude:
        own, reverse = (Readout(*fieldmaps.readout(file)) for file in files.images)
        with naming(*paths):
            return reversed_pair.estimate(first, own, others[0], reverse, ctx.folder)
    magnitude = _volume(files.magnitude)
    if files.kind == "field image":
        hz = first.with_data(first.data * fieldmaps.hz_per_unit(files.images[0]))
        with naming(*paths, files.magnitude.path):
            return field.from_hertz(hz, magnitude, ctx.folder)
    seconds = fieldmaps.echo_interval_s(files)
    in_hz = str(read_metadata(files.images[0]).get("Units")).lower() == "hz"
    with naming(*paths, files.magnitude.path):
        if others and not others[0].grid.matches(first.grid):
            raise InputError("the two phases lie on different grids.")
        turns = [
            phase.data * 2 * np.pi * seconds if in_hz else field.radians(phase.data)
            for phase in (first, *others)
        ]
        turn = turns[1] - turns[0] if others else turns[0]
        return field.from_phase(first.with_data(turn), seconds, magnitude, ctx.folder)


def _volume(file: DataFile) -> Volume:
    image = read_image(file)
    planar = fieldmaps.suffix_of(file) in fieldmaps.ECHO_PLANAR
    several = planar or fieldmaps.suffix_of(file) in fieldmaps.MAGNITUDES
    if image.ndim not in (3, 4) or (not several and image.shape[3:] > (1,)):
        raise InputError(f"{file.path.name} has the shape {image.shape}: it is not one volume.")
    volume = images.oriented(file, image if image.ndim == 3 else image.slicer[..., :FIRST_VOLUMES])
    data = finite(volume.data)
    return volume.with_data(data if image.ndim == 3 else np.median(data, -1))


def correct_distortion(
    ctx: Context,
    *,
    bold: DataFile,
    realigned: Realigned,
    measured: Measured | str | None,
    remarks: Sequence[str],
    anatomy: Anatomy | None,
    mode: Literal["auto", "always"],
) -> Realigned:
    """Give the run its field's shifts, if they help. ``remarks`` are on its other field maps."""
    if not isinstance(measured, Measured):
        ctx.warn(" ".join(filter(None, [UNCORRECTED, measured, *remarks])))
        return realigned
    mean, own = realigned.raw_mean, measured.has_own_magnitude
    try:
        readout = Readout(*fieldmaps.readout(bold))
        with naming(*(file.path for file in measured.files.images)):
            correction = distortion.correct(mean, measured.field, readout, ctx.folder, own)
            magnitude = measured.field.magnitude if own else None
            checks = distortion.checks(mean, correction, anatomy, magnitude, ctx.folder)
    except InputError as error:
        ctx.warn(f"{UNCORRECTED} {error}")
        return realigned
    if remarks:
        ctx.inform(" ".join([f"The field comes from {measured.files.names}.", *remarks]))
    if not own:
        ctx.warn(
            f"{measured.files.names} has no magnitude image, so it was placed by its header alone."
        )
    if correction.covered < WELL_COVERED:
        ctx.warn(
            f"{measured.files.names} covers {correction.covered:.0%} of the head in this run. "
            "Elsewhere the field at its edge stands in."
        )
    sizes_mm = np.abs(correction.hz.data[foreground(correction.mean)]) * readout.mm_per_hz(
        mean.grid
    )
    large_mm = float(np.percentile(sizes_mm, 99))
    applied = _judge(ctx, measured.files, checks, large_mm, mode)
    figures = {
        "Method": measured.files.kind,
        "Parameters": {"distortion": mode, "axis": readout.axis, "readout_s": readout.seconds},
        "FieldMap": [file.uri for file in measured.files.files],
        "Applied": applied,
        "LargeShiftMm": large_mm,
    }
    _write(ctx, bold, realigned.mean, correction, checks[0] if checks else None, figures)
    if not applied:
        return realigned
    ctx.describe(
        "Susceptibility distortion was corrected, with the Jacobian of the shifts, from "
        f"{SOURCES[measured.files.kind]}."
    )
    return replace(realigned, mean=correction.mean, shifts=correction.shifts)


def _judge(ctx: Context, files: FieldMap, checks: list[Check], large_mm: float, mode: str) -> bool:
    """Say what the checks found, and return whether to correct."""
    if not checks:
        ctx.warn(
            "The correction of distortion could not be checked against an undistorted image. A "
            "wrong PhaseEncodingDirection would double the distortion: look at before and after."
        )
        return True
    change = " and ".join(
        f"to the {c.target} from {c.before.score:.3f} to {c.after.score:.3f}" for c in checks
    )
    if all(check.gain > 0 for check in checks):
        ctx.inform(f"Undoing shifts of up to {large_mm:.1f} mm raised the fit {change}.")
        return True
    helps = sum(check.gain for check in checks) > 0
    if large_mm < SLIGHT_MM:
        advice = f"Its shifts stay under {SLIGHT_MM:g} mm, which is little: check its units."
    elif not helps and sum(c.opposite.score - c.before.score for c in checks if c.opposite) > 0:
        advice = (
            "The opposite sign fits better, so the run's PhaseEncodingDirection or the field's "
            "sign is probably reversed."
        )
    else:
        advice = "Check the readout time, the units, and that the field map belongs to this run."
    if helps:
        outcome = "The gain outweighs the loss, so it was applied: look at before and after."
    elif mode == "always":
        outcome = "It was applied all the same, as bold.distortion asks."
    else:
        outcome = f"{UNCORRECTED} bold.distortion=always overrides this."
    worse = next(check.target for check in checks if check.gain <= 0)
    ctx.warn(
        f"{files.names} does not improve the fit to the {worse}: it takes the fit {change}. "
        f"{advice} {outcome}"
    )
    return helps or mode == "always"


def _write(
    ctx: Context,
    bold: DataFile,
    mean: Volume,
    correction: Correction,
    check: Check | None,
    figures: dict[str, Any],
) -> None:
    fits = (check.before, check.after) if check else (None, None)
    shared = figures | {"Target": check and check.target}
    for kind, image, fit in zip(
        ("distorted", "undistorted"), (mean, correction.mean), fits, strict=True
    ):
        placed = {"Score": fit and fit.score, "BoldToTarget": fit and fit.matrix}
        ctx.out.image(kind, bold.entities, image.image(), **shared, **placed)
    gain = check and check.gain
    ctx.out.image("field", bold.entities, correction.hz.image(), **shared, Units="Hz", FitGain=gain)
