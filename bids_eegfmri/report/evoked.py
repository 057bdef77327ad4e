"""Figures and tables of a participant's evoked responses, single trials and band power."""

from collections.abc import Iterator

import mne
import numpy as np
import pandas as pd

from bids_eegfmri.derivatives.folder import Output
from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.report import scalp
from bids_eegfmri.report.blocks import BLUE, GREY, ORANGE, Block, canvas, picture, table

Z_95 = 1.96


def largest_peaks(peaks: pd.DataFrame, size: str = "amplitude_uv") -> pd.DataFrame:
    """Keep the largest peak of each condition."""
    rows = peaks.dropna(subset=size).sort_values(size, key=abs, ascending=False)
    return rows.drop_duplicates("condition").sort_index()


def averages(results: Results) -> Iterator[Block]:
    means, errors, listed = map(results.output, ("evoked", "evoked_error", "evoked_peaks"))
    if not (means and errors and listed):
        return
    found = {
        mean.comment: scalp.Response(
            mean.ch_names,
            mean.times,
            1e6 * mean.data,
            Z_95 * 1e6 * error.data,
            f"{mean.nave} trials"
            if mean.comment in means.sidecar()["Conditions"]
            else "difference",
        )
        for mean, error in zip(_read(means).values(), _read(errors).values(), strict=True)
    }
    peaks = listed.table()
    marked = {
        row.condition: (row.channel, row.latency_ms) for row in largest_peaks(peaks).itertuples()
    }
    caption = (
        "The largest peak's channel with its 95% band, over all others. A response leaves the "
        "band clear of zero and has a smooth scalp map."
    )
    yield picture("Evoked responses", caption, scalp.responses(found, marked))
    columns = {
        "condition": "Condition",
        "component": "Peak",
        "channel": "Channel",
        "latency_ms": "Latency (ms)",
        "amplitude_uv": "Amplitude (µV)",
        "standard_error_uv": "SE (µV)",
    }
    yield table("Peaks", "Trust those of several standard errors (SE).", peaks, columns)


def reliability(results: Results) -> Iterator[Block]:
    if content := results.content("evoked_quality"):
        columns = {
            "condition": "Condition",
            "channel": "Channel",
            "trials": "Trials kept",
            "snr_before_pulse": "SNR before pulse removal",
            "snr": "SNR",
            "noise_uv": "Noise (µV)",
            "odd_even_r": "Odd against even, r",
        }
        caption = "Noise alone has an SNR of 1, and a reliable average an r near 1."
        yield table("Quality of the averages", caption, pd.DataFrame(content["Summary"]), columns)


def against_no_scan(results: Results) -> Iterator[Block]:
    if not (output := results.output("scan_comparison")):
        return
    rows, names = output.table().dropna(subset="component"), output.sidecar()["RunsWithoutScanning"]
    quiet = [_read(o) for o in results.everyone("evoked") if o.name in names]
    shown = largest_peaks(rows, "amplitude_noscan_uv").head(3)
    if (own := results.output("evoked")) and quiet and len(shown):
        figure, loud = canvas(2.6), _read(own)
        for axes, row in zip(
            figure.subplots(1, len(shown), squeeze=False)[0], shown.itertuples(), strict=True
        ):
            for evokeds, label, colour, style in (
                (loud, "Scanning", BLUE, "-"),
                *((q, "No scanning", ORANGE, "--") for q in quiet),
            ):
                if (one := evokeds.get(row.condition)) and row.channel in one.ch_names:
                    axes.plot(
                        1e3 * one.times,
                        1e6 * one.get_data([row.channel])[0],
                        style,
                        color=colour,
                        label=label,
                    )
            axes.set(
                title=f"{scalp.shortened(row.condition, 36)} at {row.channel}",
                xlabel="Time (ms)",
                ylabel="µV",
            )
        figure.legend(handles=axes.lines[:2], loc="outside upper center", ncols=2)
        yield picture(
            "Scanning against no scanning",
            "The waves should agree in shape, time and size.",
            figure,
        )
    columns = {
        "condition": "Condition",
        "component": "Peak",
        "channel": "Channel",
        "r": "r",
        "lag_ms": "Lag (ms)",
        "latency_difference_ms": "Latency difference (ms)",
        "amplitude_difference_uv": "Amplitude difference (µV)",
    }
    yield table("", "Differences are scanning minus no scanning.", rows, columns)


def discriminator(results: Results) -> Iterator[Block]:
    if not (content := results.content("discriminator")):
        return
    figure = canvas(2.5)
    curve, pattern = figure.subplots(1, 2, width_ratios=(3, 1))
    curve.plot(
        1e3 * np.array(content["Times"]), np.array(content["Az"], float), color=BLUE, label="Az"
    )
    curve.axhline(
        content["Threshold"], color=ORANGE, linestyle="--", label="Threshold over all windows"
    )
    curve.axhline(0.5, color=GREY, linewidth=0.6)
    curve.set(xlabel="Time (ms)", ylabel="Az (area under ROC)", ylim=(0.2, 1.02))
    curve.legend(loc="lower right", ncols=2)
    scalp.scalp_map(
        pattern,
        content["Channels"],
        np.array(content["Pattern"], float),
        f"{1e3 * content['BestTime']:.0f} ms",
    )
    caption = "Above the dashed line, held-out trials are told apart better than by chance (0.5)."
    yield picture("Single trials: {} against {}".format(*content["Conditions"]), caption, figure)


def band_power(results: Results) -> Iterator[Block]:
    if (output := results.output("power_by_condition")) and len(rows := output.table()) > 1:
        columns = {
            "band": "Band",
            "condition": "Condition",
            "power_uv2": "Power (µV²)",
            "good_s": "Good data (s)",
        }
        caption = "The mean over each condition's good data."
        yield table("Band power", caption, rows.fillna({"condition": "whole run"}), columns)


def _read(output: Output) -> dict[str, mne.Evoked]:
    return {evoked.comment: evoked for evoked in output.evokeds()}
