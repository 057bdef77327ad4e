"""Steps that complete a run's confounds and set up its model, and the way to fit that model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.clock import Clock
from bids_eegfmri.dataset import DataFile, Run
from bids_eegfmri.derivatives.names import T1W
from bids_eegfmri.engine.plan import Context
from bids_eegfmri.errors import naming
from bids_eegfmri.fmri.model import design, glm
from bids_eegfmri.fmri.model.conditions import Conditions, conditions
from bids_eegfmri.fmri.model.design import Design
from bids_eegfmri.fmri.model.regressors import Source, predict
from bids_eegfmri.fmri.preprocessing import confounds, series
from bids_eegfmri.fmri.preprocessing.cardiac import cardiac_confounds
from bids_eegfmri.fmri.preprocessing.jerks import after_jerks
from bids_eegfmri.fmri.volume import Grid, Volume
from bids_eegfmri.fusion.regressors import EegCourse, NoRegressorError, course_regressor
from bids_eegfmri.pipeline.bold.images import Preprocessed
from bids_eegfmri.pipeline.bold.regions import write_time_series
from bids_eegfmri.pipeline.results import Timing
from bids_eegfmri.settings.fmri import GlmSettings
from bids_eegfmri.settings.regions import RegionsSettings

UNITS = {"trans_": "mm", "rot_": "rad", "framewise_displacement": "mm", "heart_rate": "1/min"}


@dataclass(frozen=True)
class Model:
    """A run's smoothed data and its task design. A run without events has a design too."""

    bold: DataFile
    source: Path
    """The file that the events came from, or the image where there are none."""
    space: str | None
    data: Path
    """An array (time, voxels of the mask) in percent signal change."""
    grid: Grid
    mask: Mask
    times_s: Floats
    """The moment that each volume shows, on the scanner's clock."""
    unsteady: int
    confounds: pd.DataFrame
    """The whole table, of which the design holds the chosen columns."""
    conditions: Conditions
    design: Design
    settings: GlmSettings
    regions: RegionsSettings
    assumption: str | None = None
    """What had to be assumed to bring a part of the design from the EEG's clock."""
    on_t1w: "Model | None" = None
    """The same model of the same run, resampled onto the T1w."""
    mni_mm: Floats | None = None
    """There, where each voxel of the grid lies in the template."""

    def assuming(self, what: str | None) -> "Model":
        return replace(self, assumption=what, on_t1w=self.on_t1w and self.on_t1w.assuming(what))

    def with_design(self, other: Design) -> "Model":
        return replace(self, design=other, on_t1w=self.on_t1w and self.on_t1w.with_design(other))


@dataclass(frozen=True)
class Fitted:
    model: Model
    fit: glm.Fit
    on_t1w: "Fitted | None" = None


def write_confounds(
    ctx: Context,
    *,
    bold: DataFile,
    run: Preprocessed,
    timing: Timing | None,
    vigilance: EegCourse | None = None,
) -> pd.DataFrame:
    table = run.confounds
    if timing and timing.beats_scanner_s is not None:
        cardiac = cardiac_confounds(timing.beats_scanner_s, run.times_s)
        if cardiac is None:
            text = "Heartbeats cover too little of the run for cardiac confounds."
            ctx.inform(text)
        else:
            table = table.assign(**cardiac)
    if timing and timing.clock and vigilance:
        table = table.assign(**_vigilance(ctx, vigilance, timing.clock, run.times_s))
    units = {
        name: {"Units": unit}
        for start, unit in UNITS.items()
        for name in (start, *(start + axis for axis in "xyz"))
        if name in table
    }
    ctx.out.table(
        "confounds",
        bold.entities,
        table,
        Method="fMRIPrep's confounds, with RETROICOR and heart rate where the EEG gave heartbeats",
        Parameters={"non_steady_state_volumes": run.unsteady},
        **units,
        **confounds.compcor_fields(table),
    )
    return table


def _vigilance(ctx: Context, course: EegCourse, clock: Clock, times_s: Floats) -> dict[str, Floats]:
    try:
        source = course_regressor(course, clock, float(times_s[-1])).source
    except NoRegressorError as error:
        ctx.inform(f"There are no confounds of vigilance: {error}.")
        return {}
    plain = GlmSettings(hrf="boxcar", boxcar_delay_s=0)
    return predict("vigilance", source, times_s, plain) | predict(
        "vigilance_response", source, times_s, GlmSettings()
    )


def prepare_model(
    ctx: Context,
    *,
    files: Run,
    run: Preprocessed,
    table: pd.DataFrame,
    timing: Timing,
    settings: GlmSettings,
    regions: RegionsSettings,
) -> Model:
    assert files.bold
    events, found, source = timing.bold_events, Conditions(), files.bold.path
    if events is not None:
        source = next((file.events for file in files.files if file.events), source)
        # An event that starts after the last volume's moment leaves no trace in the data.
        end_s = run.times_s[-1] + np.median(np.diff(run.times_s)) / 2
        with naming(source):
            found, notes = conditions(events, float(end_s), settings, source.name)
        ctx.notes.extend(notes)
    elif not files.entities.get("task", "").lower().startswith("rest"):
        ctx.inform("This run has no events, so no task was modelled.")
    with naming(files.bold.path):
        nuisance, notes = confounds.choose(table, settings.confounds)
        if settings.jerk_mm:
            nulled, told = after_jerks(table, run.times_s, run.unsteady, settings.jerk_mm)
            nuisance, notes = pd.concat([nuisance, nulled], axis=1), notes + told
        built = design.build(found, run.times_s, run.unsteady, nuisance, settings)
    ctx.notes.extend(notes)

    cardiac = table.columns.difference(run.confounds.columns)
    from_eeg = timing.carried == "bold" or cardiac.isin(built.matrix.columns).any()

    volume = Volume.load(run.path, ctx.folder)
    series.fill_missing(volume)
    write_time_series(ctx, files.bold, run, volume, regions)
    data = ctx.folder / "percent.npy"
    np.save(data, glm.percent_change(volume, run.mask, settings.smoothing_mm, run.unsteady))
    model = Model(
        bold=files.bold,
        source=source,
        space=run.space,
        data=data,
        grid=volume.grid,
        mask=run.mask,
        times_s=run.times_s,
        unsteady=run.unsteady,
        confounds=table,
        conditions=found,
        design=built,
        settings=settings,
        regions=regions,
        assumption=timing.assumption if from_eeg else None,
    )
    if not (own := run.on_t1w):
        return model
    volume, data = Volume.load(own.path, ctx.folder), ctx.folder / "percent_on_t1w.npy"
    np.save(data, glm.percent_change(volume, own.mask, settings.smoothing_mm, run.unsteady))
    placed = replace(
        model, space=T1W, data=data, grid=volume.grid, mask=own.mask, mni_mm=own.mni_mm
    )
    return replace(model, on_t1w=placed)


def fit_model(
    model: Model, extra: Mapping[str, Source] | None = None, peak_s: float | None = None
) -> Fitted:
    """Fit the task design, with further regressors on the scanner's clock beside it."""
    with naming(model.source):
        columns = design.effect_columns(extra or {}, model.times_s, model.settings, peak_s)
        whole = model.design.with_effects(columns)
        noise = model.settings.ar_order, model.settings.low_pass_hz
        data = np.asarray(np.load(model.data, mmap_mode="r"))
        fit = glm.fit(data, model.mask, model.grid, whole, *noise)
    return Fitted(model, fit, fit_model(model.on_t1w, extra, peak_s) if model.on_t1w else None)
