"""The figures and tables by which the published pipelines judge their results."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats
from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.report.blocks import BLUE, GREEN, GREY, ORANGE, Block, canvas, picture, table
from bids_eegfmri.report.cleaning import STAGES
from bids_eegfmri.report.evoked import largest_peaks
from bids_eegfmri.report.scalp import shortened

HIGHEST_HZ = 60
MOST_CONDITIONS = 3
MOST_TRACES = 32
LONGEST_LAG_S = 0.1
AZ_WINDOWS_S = {"All windows": (-np.inf, np.inf), "250 to 500 ms": (0.25, 0.5)}


def power_removed(run: Results) -> Iterator[Block]:
    if not (content := run.content("cleaning_quality").get("PowerRemoved")):
        return
    if quiet := _without_scanning(run, "cleaning_diagnostics"):
        figure = canvas(3)
        axes = figure.subplots()
        for source, name, colour in (
            (run.content("cleaning_diagnostics"), "Scanning", BLUE),
            (quiet[0].sidecar(), "No scanning", ORANGE),
        ):
            hz = np.array(source["Spectra"]["Frequency"])
            shown = (hz > 0) & (hz <= HIGHEST_HZ)
            for stage, style in (("raw", ":"), ("clean", "-")):
                power = np.array(source["Spectra"]["Decibels"][stage], float)[shown]
                axes.plot(hz[shown], power, style, color=colour, label=f"{name}, {stage}")
        axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")
        figure.legend(loc="outside upper center", ncols=4)
        caption = "The two cleaned spectra should lie on each other."
        yield picture("Spectra with and without scanning", caption, figure)
    columns = {
        "Frequency": "Frequency (Hz)",
        "Before": "Before (µV²/Hz)",
        "After": "After (µV²/Hz)",
        "Share": "Removed (%)",
    }
    rows = pd.DataFrame(content).assign(Share=lambda frame: 100 * frame["Share"])
    caption = "The mean over electrodes. It includes the EEG's own power, which should stay."
    yield table("Power removed", caption, rows, columns)


def drift(run: Results) -> Iterator[Block]:
    if not (content := run.content("cleaning_quality").get("Drift")):
        return
    figure = canvas(2.6)
    axes, levels = figure.subplots(), np.array(content["Microvolts"], float)
    rates = np.array(content["MicrovoltsPerMinute"], float)
    worst = int(np.abs(rates).argmax())
    axes.plot(content["Time"], levels.T, "-", color=GREY, linewidth=0.5)
    name = f"{content['Channels'][worst]}: {rates[worst]:+.1f} µV/min"
    axes.plot(content["Time"], levels[worst], "-", color=BLUE, label=name)
    axes.set(xlabel="EEG time (s)", ylabel="Level from the start (µV)")
    figure.legend(loc="outside upper center")
    caption = (
        "Each electrode as recorded, with the fastest named. One that polarises keeps moving one "
        "way, towards the amplifier's limit."
    )
    yield picture("Electrode drift", caption, figure)


def stages(run: Results) -> Iterator[Block]:
    if not (waves := run.content("evoked_quality").get("Stages")):
        return
    names = list(dict.fromkeys(wave["Condition"] for wave in waves))[:MOST_CONDITIONS]
    figure = canvas(2.4 * len(names))
    for name, (left, right) in zip(
        names, figure.subplots(len(names), 2, squeeze=False), strict=True
    ):
        for wave in (wave for wave in waves if wave["Condition"] == name):
            axes, (title, colour) = left if wave["Stage"] == "raw" else right, STAGES[wave["Stage"]]
            values = 1e3 * np.array(wave["Time"]), np.array(wave["Microvolts"], float)
            style = "--" if wave["Stage"] == "after_gradient" else "-"
            axes.plot(*values, style, color=colour, label=title)
            axes.set(title=f"{shortened(name, 36)} at {wave['Channel']}", xlabel="Time (ms)")
            axes.set(ylabel="µV")
    figure.legend(handles=[*left.lines, *right.lines], loc="outside upper center", ncols=3)
    caption = "The same trials at each stage. Pulse removal should not move or reshape the peaks."
    yield picture("Averages before and after each correction", caption, figure)
    columns = {
        "condition": "Condition",
        "channel": "Channel",
        "pulse_r": "Before against after pulse removal, r",
        "pulse_lag_ms": "Lag (ms)",
    }
    rows = pd.DataFrame(run.content("evoked_quality")["Summary"])
    if rows["pulse_r"].notna().any():
        yield table("", "An r near 1 at no lag means no distortion.", rows, columns)


def reproducibility(results: Results) -> Iterator[Block]:
    """Named components with and without scanning, and the agreement of the waves."""
    output = results.output("scan_comparison")
    if not output or not output.sidecar()["Parameters"]["components"]:
        return
    rows = output.table().dropna(subset="component")
    columns = {
        "condition": "Condition",
        "component": "Peak",
        "channel": "Channel",
        "latency_noscan_ms": "No scanning (ms)",
        "latency_scan_ms": "Scanning (ms)",
        "amplitude_noscan_uv": "No scanning (µV)",
        "amplitude_scan_uv": "Scanning (µV)",
    }
    yield table("Components with and without scanning", "They should agree.", rows, columns)
    columns = {
        "condition": "Condition",
        "channel": "Channel",
        "r_odd_even_noscan": "No scanning, odd against even",
        "r_even": "Even trials, scanning against none",
        "r": "All trials, scanning against none",
    }
    caption = "Pearson's r. Where scanning costs nothing, the first two are alike."
    yield table("Reproducibility", caption, rows.drop_duplicates(["condition", "channel"]), columns)

    names, own = output.sidecar()["RunsWithoutScanning"], results.output("evoked")
    quiet = [other for other in results.everyone("evoked") if other.name in names]
    if not (own and quiet and len(rows)):
        return
    figure = canvas(2.3)
    axes, loud = figure.subplots(), {evoked.comment: evoked for evoked in own.evokeds()}
    still = {evoked.comment: evoked for evoked in quiet[0].evokeds()}
    for row in largest_peaks(rows, "amplitude_noscan_uv").head(MOST_CONDITIONS).itertuples():
        if (other := still.get(row.condition)) and row.channel in other.ch_names:
            window_s = output.sidecar()["Parameters"]["quality_window"] or (0, other.times[-1])
            curve = _cross_correlation(loud[row.condition], other, row.channel, window_s)
            axes.plot(*curve, label=f"{shortened(row.condition, 36)} at {row.channel}")
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel="Lag while scanning (ms)", ylabel="r", ylim=(-1, 1))
    figure.legend(loc="outside upper center", ncols=MOST_CONDITIONS)
    yield picture("Cross-correlation", "The peak should be near 1, at no lag.", figure)


def _cross_correlation(
    loud: Any, quiet: Any, channel: str, window_s: tuple[float, float]
) -> tuple[Floats, Floats]:
    times_s = quiet.times[(quiet.times >= window_s[0]) & (quiet.times <= window_s[1])]
    fixed = np.interp(times_s, quiet.times, quiet.get_data([channel])[0])
    lags_s = np.linspace(-LONGEST_LAG_S, LONGEST_LAG_S, 101)
    wave = loud.get_data([channel])[0]
    moved = (np.interp(times_s + lag_s, loud.times, wave, np.nan, np.nan) for lag_s in lags_s)
    return 1e3 * lags_s, np.array([pd.Series(one).corr(pd.Series(fixed)) for one in moved])


def az_with_and_without_scanning(results: Results) -> Iterator[Block]:
    inside, quiet = results.content("discriminator"), _without_scanning(results, "discriminator")
    if not inside or not quiet or (outside := quiet[0].sidecar())["Times"] != inside["Times"]:
        return
    times_s = np.array(inside["Times"])
    curves = pd.DataFrame({"scan": inside["Az"], "noscan": outside["Az"]}, times_s, dtype=float)
    figure = canvas(2.5)
    axes = figure.subplots()
    axes.plot(1e3 * times_s, curves["scan"], "-", color=BLUE, label="Scanning")
    axes.plot(1e3 * times_s, curves["noscan"], "--", color=ORANGE, label="No scanning")
    axes.axhline(0.5, color=GREY, linewidth=0.6)
    axes.set(xlabel="Time (ms)", ylabel="Az (area under ROC)", ylim=(0.2, 1.02))
    figure.legend(loc="outside upper center", ncols=2)
    caption = "Where the curves agree, scanning costs the single trials nothing."
    yield picture("Single trials with and without scanning", caption, figure)
    rows = pd.DataFrame(
        {name: curves.dropna().loc[slice(*span)].mean() for name, span in AZ_WINDOWS_S.items()}
    ).T.reset_index()
    rows["ratio"] = rows["scan"] / rows["noscan"]
    columns = {"index": "Time", "scan": "Scanning", "noscan": "No scanning", "ratio": "Ratio"}
    yield table("", "Mean Az.", rows, columns)


def transitions(run: Results) -> Iterator[Block]:
    if not (content := run.content("transitions")):
        return
    rows = np.unique(np.linspace(0, len(content["Channels"]) - 1, MOST_TRACES).astype(int))
    states = content["States"][:MOST_CONDITIONS]
    traces = [np.array(state["Microvolts"], float)[rows] for state in states]
    sizes = np.abs(np.hstack(traces))
    gap_uv = float(f"{3 * np.percentile(sizes[np.isfinite(sizes)], 98):.1g}")
    figure = canvas(1 + 0.25 * len(rows))
    panels = figure.subplots(1, len(states), sharey=True, squeeze=False)[0]
    for axes, state, data in zip(panels, states, traces, strict=True):
        axes.plot(state["Time"], data.T / gap_uv - np.arange(len(rows)), "-", color=BLUE, lw=0.5)
        axes.axvline(0, color=GREEN)
        axes.set(title=shortened(state["Condition"], 36), xlabel="Time from the onset (s)")
    panels[0].set_yticks(-np.arange(len(rows)), [content["Channels"][row] for row in rows])
    caption = (
        f"{gap_uv:g} µV between traces; bad stretches are blank. Alpha should swell at the back of "
        "the head when the eyes close, and fade when they open."
    )
    yield picture("The EEG at a change of state", caption, figure)
    columns = {"Condition": "State", "RmsMicrovolts": "RMS (µV)"}
    caption = "Over all channels and each state's good data, from {:g} to {:g} Hz."
    yield table("", caption.format(*content["Band"]), pd.DataFrame(content["States"]), columns)


def _without_scanning(results: Results, kind: str) -> list[Output]:
    """Return the outputs of the runs that this one was compared with, alone or combined."""
    comparison = results.output("scan_comparison")
    names = set(comparison.sidecar()["RunsWithoutScanning"] if comparison else ())
    return [
        output
        for output in results.everyone(kind)
        if names & {output.name, *output.sidecar().get("Runs", ())}
    ]
