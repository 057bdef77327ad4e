"""Figures of power and coherence over time and frequency, and of the BOLD's lag behind power."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.eeg.rhythms.time_frequency import by_area
from bids_eegfmri.report.blocks import DPI, GREY, WIDTH_IN, Block, canvas, picture, table
from bids_eegfmri.report.scalp import shortened

MOST_CONDITIONS, MOST_REGIONS = 4, 6
THIN_SHARE = 0.5
Rows = Mapping[tuple[str, str], Mapping[str, Floats]]
"""By measure and condition, and then by area: (frequencies, times)."""


def time_frequency(run: Results) -> Iterator[Block]:
    rows, thin = {}, {}
    for measure in ("power", "coherence"):
        if not (output := run.output(f"tfr_{measure}")):
            return
        for tfr in output.tfrs()[:MOST_CONDITIONS]:
            rows[measure, tfr.comment] = by_area(tfr.ch_names, tfr.data)
            thin[tfr.comment] = (
                np.array(output.sidecar()["Trials"][tfr.comment]) < THIN_SHARE * tfr.nave
            )
    lines_hz = run.content("cleaning_quality").get("LineFrequencies") or []
    caption = (
        "Power in dB against the baseline, and inter-trial coherence, which by chance is about one "
        "over the root of the trials. Grey is lost to bad stretches, and pale where they took half "
        "of the trials. A dashed line marks a frequency at which the cleaning removed a line."
    )
    yield picture("Time and frequency", caption, _sheet(rows, tfr.freqs, tfr.times, lines_hz, thin))


def group_time_frequency(task: Results) -> Iterator[Block]:
    for output in task.outputs("group_tfr"):
        rows: dict[tuple[str, str], dict[str, Floats]] = {}
        for (measure, name, area), own in output.table().groupby(
            ["measure", "condition", "area"], sort=False
        ):
            grid = own.pivot(index="frequency_hz", columns="time_s", values="mean")
            if sum(key[0] == measure for key in rows) <= MOST_CONDITIONS or (measure, name) in rows:
                rows.setdefault((measure, name), {})[area] = grid.to_numpy()
        caption = (
            "Mean power in dB against the baseline, and squared coherence, which is 0 by chance."
        )
        figure = _sheet(rows, grid.index.to_numpy(), grid.columns.to_numpy(), [], {})
        yield picture(f"Time and frequency, {output.name}", caption, figure)
    for output in task.outputs("tfr_clusters"):
        columns = {"measure": "Measure", "condition": "Condition", "area": "Area"}
        columns |= {"low_hz": "From (Hz)", "high_hz": "To (Hz)", "start_ms": "From (ms)"}
        columns |= {"stop_ms": "To (ms)", "mass": "Mass", "p_fwe": "Corrected p"}
        caption = "Corrected within each measure and condition. A cluster's edges are not tested."
        yield table(
            "", caption if len(output.table()) else "No cluster survives.", output.table(), columns
        )


def _sheet(
    rows: Rows, hz: Floats, times_s: Floats, lines_hz: Sequence[float], thin: Mapping[str, Mask]
) -> Figure:
    """The areas stand side by side in one image a row, which draws several times as fast."""
    areas = list(dict.fromkeys(area for own in rows.values() for area in own))
    height_in, gap, width = 1.25 * len(rows) + 0.7, 2, len(times_s)
    figure = Figure((WIDTH_IN, height_in), DPI)
    margins = {"bottom": 0.45 / height_in, "top": 1 - 0.25 / height_in, "left": 0.13, "right": 0.92}
    panels = figure.subplots(len(rows), squeeze=False, gridspec_kw=margins | {"hspace": 0.12})[:, 0]
    starts, zero = np.arange(len(areas)) * (width + gap), np.interp(0, times_s, range(width))

    def level(at_hz: float) -> float:
        return float(np.interp(np.log(at_hz), np.log(hz), range(len(hz))))

    for axes, ((measure, name), own) in zip(panels, rows.items(), strict=True):
        same = [x for (other, _), all_ in rows.items() if other == measure for x in all_.values()]
        top = float(np.max(np.abs(np.nan_to_num(same)), initial=1e-3))
        blank = np.full((len(hz), width), np.nan)
        image = np.hstack([np.pad(own.get(a, blank), [(0, 0), (0, gap)], "edge") for a in areas])
        pale = np.tile(np.pad(thin.get(name, blank > 0), [(0, 0), (0, gap)]), len(areas))
        style = ("RdBu_r", -top) if measure == "power" else ("magma_r", 0)
        axes.set_facecolor("#b0b0b0")
        drawn = axes.imshow(
            image[:, :-gap], style[0], vmin=style[1], vmax=top, aspect="auto", origin="lower",
            alpha=np.where(pale, 0.35, 1)[:, :-gap], interpolation="nearest",
        )  # fmt: skip
        axes.vlines(starts + zero, -0.5, len(hz) - 0.5, "black", linewidth=0.5)
        axes.vlines(starts[1:] - 1.5, -0.5, len(hz) - 0.5, "white", linewidth=9)
        for line_hz in (line_hz for line_hz in lines_hz if hz[0] <= line_hz <= hz[-1]):
            axes.axhline(level(line_hz), color="black", linestyle="--", linewidth=0.6)
        ticks_hz = [at for at in (1, 2, 5, 10, 20, 40, 80) if hz[0] <= at <= hz[-1] + 0.01]
        axes.set_yticks(list(map(level, ticks_hz)), ticks_hz)
        axes.set_xticks([])
        axes.set_ylabel(
            f"{shortened(name, 14)}\n{measure}\n(Hz)", rotation=0, ha="right", va="center"
        )
        figure.colorbar(
            drawn, axes.inset_axes((1.01, 0, 0.012, 1)), label="dB" * (measure == "power")
        )
    shown_s = (
        np.arange(np.ceil(times_s[0] / 0.4), times_s[-1] / 0.4) * 0.4
        if np.ptp(times_s) < 2.5
        else [0]
    )
    places = np.add.outer(starts, np.interp(shown_s, times_s, range(width))).ravel()
    axes.set_xticks(places, [f"{at_s + 0:g}" for at_s in np.round(shown_s, 1)] * len(areas))
    axes.set_xlabel("Time (s)")
    for start, area in zip(starts, areas, strict=True):
        panels[0].text(start + width / 2, len(hz), area, ha="center", va="bottom")
    return figure


def lags(results: Results) -> Iterator[Block]:
    if not (output := results.output("lags")):
        return
    sidecar, rows = output.sidecar(), output.table()
    strongest, figure = rows.head(MOST_REGIONS), canvas(2.3)
    axes = figure.subplots()
    for row in strongest.itertuples():
        curve = sidecar["Correlations"][row.band][row.region]
        axes.plot(sidecar["Lags"], curve, label=f"{row.band}, {shortened(row.region, 40)}")
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(xlabel="Lag of the BOLD behind the power (s)", ylabel="r")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    caption = (
        "The strongest regions. A vascular response peaks at 4 to 8 s; a peak near 0 is movement."
    )
    yield picture("Lag between band power and the BOLD", caption, figure)
    columns = {
        "band": "Band",
        "region": "Region",
        "lag_s": "Lag (s)",
        "r": "r",
        "p_fwe": "Corrected p",
    }
    caption = "Means over participants, not tested."
    if "p_fwe" in rows:
        passed = int((rows["p_fwe"] <= sidecar["Parameters"]["alpha"]).sum())
        caption = f"{passed} pass against {sidecar['Shifts']} shifts; other lags mean little."
    yield table("", caption, pd.DataFrame(strongest), columns)
