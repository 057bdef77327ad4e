"""Steps from a raw BOLD run to one that is ready for a model. None of them waits for the EEG."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bids_eegfmri.arrays import Floats
from bids_eegfmri.dataset import BoldTiming, DataFile, bold_timing, read_bold
from bids_eegfmri.derivatives.names import SPACE
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.entities import in_space
from bids_eegfmri.errors import naming
from bids_eegfmri.fmri import storage
from bids_eegfmri.fmri.anatomy.t1w import Anatomy
from bids_eegfmri.fmri.preprocessing import confounds, coregistration, passes, placement, series
from bids_eegfmri.fmri.preprocessing.passes import Realigned
from bids_eegfmri.fmri.preprocessing.placement import Placement
from bids_eegfmri.fmri.volume import Volume
from bids_eegfmri.pipeline.bold import echoes, images
from bids_eegfmri.pipeline.bold.images import Preprocessed
from bids_eegfmri.pipeline.bold.t1w_space import resample_on_t1w
from bids_eegfmri.settings.fmri import BoldSettings

LONGEST_SILENCE_S = 1.5  # Across a longer one, the next volume says little about the time between.
EVEN = 0.01


def realign_run(
    ctx: Context, *, bold: DataFile, dummy_scans: int | None, in_plane: bool
) -> Realigned:
    bold_timing(bold)  # A wrong sidecar should fail before the work, not after it.
    timed = echoes.by_echo_time(ctx, bold)
    first, *later = files = list(timed.values()) or [bold]
    volume = images.oriented(first, read_bold(first, verify=True), ctx.folder)
    others = (Volume.from_image(read_bold(echo, verify=False), ctx.folder) for echo in later)
    with naming(*(file.path for file in files)):
        found = passes.realign(volume, dummy_scans, in_plane, ctx.folder, others, list(timed))
    how = "within the slices' plane" if in_plane or 1 in volume.grid.shape else "as rigid"
    which = " from the first echo" if later else ""
    ctx.describe(f"Head motion was estimated {how}, by least squares{which}.")
    if found.unsteady:
        why = "found to be" if dummy_scans is None else "declared"
        text = f"The first {found.unsteady} volumes were {why} not steady, and are not modelled."
        ctx.inform(text)
    if found.voxels_with_nan:
        name = f"An echo of {bold.name}" if later else bold.path.name
        ctx.warn(
            f"{name} holds NaN or infinite values in {found.voxels_with_nan} voxels. "
            f"{found.unusable.sum()} of them were left out; in the others the gaps were filled."
        )
    return found


def place_runs(
    ctx: Context,
    *,
    runs: Mapping[str, Realigned | None],
    anatomy: Anatomy | None,
    has_t1w: bool,
    resolution_mm: float,
    in_plane: bool = False,
) -> dict[str, Placement]:
    """Register the runs of one session."""
    if has_t1w and not anatomy:
        ctx.warn("The T1w failed, so the BOLD runs went without it.")
    means = {name: run.mean for name, run in runs.items() if run}
    return placement.place(means, anatomy, resolution_mm, in_plane)


def resample_run(
    ctx: Context,
    *,
    bold: DataFile,
    realigned: Realigned,
    placements: Mapping[str, Placement],
    anatomy: Anatomy | None,
    settings: BoldSettings,
) -> Preprocessed:
    placed, timing, unsteady = placements[bold.name], bold_timing(bold), realigned.unsteady
    ctx.notes.extend(placed.notes)
    delays = _slice_delays(ctx, timing, settings.slice_timing)

    def read(file: DataFile) -> Volume:
        echo = Volume.from_image(read_bold(file, verify=False), ctx.folder)
        series.fill_missing(echo)
        if delays is not None:
            series.shift_slices(echo.data[..., unsteady:], delays, timing.slice_axis)
        return echo

    files = sorted(bold.echoes, key=echoes.time_s) if realigned.decay else [bold]
    with naming(bold.path):
        volume, mask = passes.resample(map(read, files), realigned, placed, anatomy, ctx.folder)
    space = None if placed.route == "native" else SPACE
    target = f"{settings.resolution_mm:g} mm voxels in {space} space" if space else "native space"
    ctx.describe(f"Each volume was resampled once, by B-splines, to {target}.")

    sidecar: dict[str, Any] = {
        "Method": "motion and registration in one step",
        "Parameters": settings,
    }
    start_s = images.middle_s(timing)
    image = volume.packed_image()
    image.header.set_zooms((*volume.grid.voxel_mm, timing.tr_s))
    spacing = (
        {"RepetitionTime": timing.tr_s} if _even(timing) else {"VolumeTiming": timing.onsets_s}
    )
    path = ctx.out.image(
        "bold",
        in_space(bold.entities, space),
        image,
        **sidecar | spacing,
        SkullStripped=False,
        SliceTimingCorrected=delays is not None,
        DistortionCorrected=realigned.shifts is not None,
        StartTime=start_s,
    )
    del image
    if decay := realigned.decay:
        t2_star_s = decay.t2_star_s.at(realigned.distorted(placed.points(anatomy))) * mask
        entities = in_space(bold.entities, space)
        echoes.describe(ctx, entities, volume.with_data(t2_star_s).image(), decay.times_s)
    times_s = timing.onsets_s + start_s
    regions = {k: v[mask] for k, v in passes.noise_regions(placed, anatomy).items()}
    brain = storage.gather(volume.data, mask)
    table = confounds.table(brain, times_s, realigned.parameters, unsteady, regions)
    del brain
    run = Preprocessed(path, mask, space, times_s, unsteady, table)
    images.describe_run(ctx, bold, volume, run, _registration(placed), **sidecar)
    if not settings.on_t1w:
        return run
    del volume
    described = {**sidecar, **spacing, "SkullStripped": False, "StartTime": start_s}
    on_t1w = resample_on_t1w(
        ctx, bold, map(read, files), realigned, placed, anatomy, settings.resolution_mm, described
    )
    return replace(run, on_t1w=on_t1w)


def _even(timing: BoldTiming) -> bool:
    return bool(np.ptp(np.diff(timing.onsets_s)) <= EVEN * timing.tr_s)


def _slice_delays(ctx: Context, timing: BoldTiming, wanted: bool) -> Floats | None:
    """Return how far to shift each slice, in volumes; None where slices stay as they are."""
    start_s = images.middle_s(timing)
    if not wanted:
        why = "bold.slice_timing is off"
    elif timing.slice_times_s is None:
        why = "the sidecar has no SliceTiming"
    elif not _even(timing) or timing.tr_s - timing.acquisition_s > LONGEST_SILENCE_S:
        why = "the volumes are too sparse or uneven to interpolate between"
    else:
        text = f"Slices were shifted to {start_s:.3g} s after the start of their volume."
        ctx.describe(text)
        return (timing.slice_times_s - start_s) / timing.tr_s
    ctx.inform(
        f"Slice timing was not corrected: {why}. "
        f"The model takes each volume to show the time {start_s:.3g} s after its start."
    )
    return None


def _registration(placed: Placement) -> dict[str, Any]:
    fit = placed.fit
    return {
        "Route": placed.route,
        "RegistrationScore": fit and fit.score,
        "RegistrationStarts": fit and fit.starts,
        "RegistrationPoor": fit and fit.score < coregistration.POOR,
        "BetweenRunScore": placed.run_score,
        "BoldToTarget": placed.matrix,
    }
