"""Both modalities of a run on one time axis."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import signal

from bids_eegfmri import gzipped
from bids_eegfmri.arrays import Floats
from bids_eegfmri.clock import Clock
from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.report.blocks import BLUE, COLOURS, ORANGE, RED, Block, canvas, picture
from bids_eegfmri.report.scalp import shortened

CARPET_VOXELS = 400
MOST_TYPES = 10
Panel = tuple[float, Callable[[Any], None]]
"""A height in inches, and what draws into it."""


def timeline(run: Results) -> Iterator[Block]:
    timing = run.content("timing")
    caption = (
        "Stripes in the carpet, and peaks of motion or residue, should not line up with the events."
    )
    if timing.get("FirstVolumeOnset") is not None:
        clock = Clock(timing["FirstVolumeOnset"], timing["EegSecondsPerScannerSecond"])
        panels = [
            *_bold_panels(run),
            *_eeg_panels(run, clock),
            *_event_panels(run, clock, "bold_events", "eeg_events"),
        ]
        yield from _drawn(
            "Both modalities", caption, panels, "Time from the first stored volume (s)"
        )
        return
    panels = [*_bold_panels(run), *_event_panels(run, None, "bold_events")]
    yield from _drawn("BOLD", caption, panels, "Time from the first stored volume (s)")
    panels = [*_eeg_panels(run, Clock(0)), *_event_panels(run, Clock(0), "eeg_events")]
    yield from _drawn(
        "EEG",
        "Residues should stay low, and the heart rate should not jump.",
        panels,
        "EEG time (s)",
    )


def _drawn(title: str, caption: str, panels: list[Panel], label: str) -> Iterator[Block]:
    if not panels:
        return
    heights = [height for height, _ in panels]
    figure = canvas(sum(heights) + 0.6)
    rows = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (_, draw) in zip(rows, panels, strict=True):
        draw(axes)
    axes.set_xlabel(label)
    yield picture(title, caption, figure)


def _bold_panels(run: Results) -> Iterator[Panel]:
    if not (quality := run.content("bold_quality")):
        return
    times_s = np.array(quality["VolumeTimes"])
    series, mask = run.output("bold"), run.output("bold_mask")
    if series and mask:
        yield 1.7, partial(_carpet, series, mask, times_s)
    if confounds := run.output("confounds"):
        yield (
            0.8,
            partial(
                _line,
                times_s,
                confounds.table()["framewise_displacement"],
                "Head motion\n(mm)",
                ORANGE,
            ),
        )


def _eeg_panels(run: Results, clock: Clock) -> Iterator[Panel]:
    course = run.content("cleaning_quality").get("OverTime", {})
    for key, label in (
        ("SliceResidueDecibels", "Slice residue\n(dB)"),
        ("HeartbeatResidueMicrovolts", "Pulse residue\n(µV)"),
    ):
        if course.get(key):
            times_s = clock.to_scanner(np.array(course["Time"]))
            yield (
                0.7,
                partial(_line, times_s, np.array(course[key], float), label, BLUE, style="o-"),
            )
    if (beats := run.output("heartbeats")) and len(
        beats_s := beats.table()["onset"].to_numpy()
    ) > 1:
        yield (
            0.8,
            partial(
                _line,
                clock.to_scanner(beats_s[1:]),
                60 / np.diff(beats_s),
                "Heart rate\n(1/min)",
                BLUE,
                style=".",
                zero=False,
            ),
        )
    if awake := run.output("vigilance"):
        times_s, index = awake.table()[["time_s", "vigilance"]].to_numpy(float).T
        yield 0.6, partial(_line, clock.to_scanner(times_s), index, "Vigilance\n(ratio)", BLUE)
    if power := run.output("power"):
        table = power.table()
        for name in table.columns[1:3]:
            times_s = clock.to_scanner(table["time_s"].to_numpy())
            smooth = (
                table[name]
                .rolling(10, center=True, min_periods=1)
                .mean()
                .where(table[name].notna())
            )
            yield (
                0.7,
                partial(
                    _line,
                    times_s,
                    smooth,
                    f"{name.removesuffix('_uv2').capitalize()} power\n(µV²)",
                    BLUE,
                ),
            )


def _event_panels(run: Results, clock: Clock | None, *kinds: str) -> Iterator[Panel]:
    rows: dict[str, pd.DataFrame] = {}
    for kind in [*kinds, *["bad"] * bool(clock)]:
        if not (output := run.output(kind)):
            continue
        table = output.table()
        if clock and kind != "bold_events":
            table["onset"] = clock.to_scanner(table["onset"].to_numpy(float))
        if kind == "bad":
            rows["Bad EEG"] = table
        else:
            for name, part in table.groupby("trial_type"):
                if len(rows) < MOST_TYPES:
                    rows.setdefault(name, part)
    if rows:
        yield 0.15 + 0.2 * len(rows), partial(_bars, rows)


def _line(
    times_s: Floats,
    values: Floats,
    label: str,
    colour: str,
    axes: Any,
    style: str = "-",
    zero: bool = True,
) -> None:
    axes.plot(times_s, values, style, color=colour, linewidth=0.8, markersize=2.5)
    if zero:
        axes.axhline(0, color="#cccccc", linewidth=0.5)
    axes.set_ylabel(label, rotation=0, ha="right", va="center")


def _bars(rows: dict[str, pd.DataFrame], axes: Any) -> None:
    for index, (name, table) in enumerate(rows.items()):
        colour = RED if name == "Bad EEG" else COLOURS[index % 4]
        spans = table[["onset", "duration"]].to_numpy(float)
        axes.broken_barh(spans, (index - 0.35, 0.7), color=colour, linewidth=0.5)
    axes.set_yticks(range(len(rows)), [shortened(name, 22) for name in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)


def _carpet(series: Output, mask: Output, times_s: Floats, axes: Any) -> None:
    """Read one volume at a time, so that a long run needs no more memory than a short one."""
    inside = np.argwhere(nib.load(mask.path).get_fdata().T > 0)[:, ::-1]
    voxels = tuple(inside[np.linspace(0, len(inside) - 1, CARPET_VOXELS).astype(int)].T)
    image = nib.load(series.path)
    with gzipped.voxels(image, scaled=False) as stored:
        data = np.array([stored[..., t][voxels] for t in range(len(times_s))], float)
    data = signal.detrend(data.T * image.dataobj.slope)
    data /= np.maximum(data.std(axis=1, keepdims=True), 1e-6)
    edges_s = np.interp(np.arange(len(times_s) + 1) - 0.5, range(len(times_s)), times_s)
    axes.pcolorfast(edges_s, np.arange(len(data) + 1), data, cmap="gray", vmin=-2.5, vmax=2.5)
    axes.set_yticks([])
    axes.set_ylabel("BOLD voxels,\nbottom to top\n(±2.5 SD)", rotation=0, ha="right", va="center")
