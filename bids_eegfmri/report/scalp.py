"""Drawing waveforms with their bands, and values on the scalp."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from mne.viz import plot_topomap

from bids_eegfmri.arrays import Floats
from bids_eegfmri.eeg.electrodes import standard_montage
from bids_eegfmri.report.blocks import BLUE, GREY, canvas

MOST_CONDITIONS = 8
LEAST_ELECTRODES = 4


@dataclass(frozen=True)
class Response:
    """An average of shape (channels, times) in µV, and half the width of its 95% band."""

    channels: Sequence[str]
    times_s: Floats
    mean_uv: Floats
    band_uv: Floats
    counted: str


def scalp_map(axes: Any, channels: Sequence[str], values_uv: Floats, title: str) -> None:
    montage = standard_montage(channels)
    known = [
        i
        for i, name in enumerate(channels)
        if name in montage.ch_names and np.isfinite(values_uv[i])
    ]
    if len(known) < LEAST_ELECTRODES:
        axes.text(
            0.5, 0.5, "Too few known\npositions for a map", ha="center", va="center", color=GREY
        )
        axes.set_axis_off()
        return
    info = mne.create_info([channels[i] for i in known], 1, "eeg").set_montage(
        montage, verbose="error"
    )
    top = float(np.abs(values_uv[known]).max()) or 1.0
    image, _ = plot_topomap(
        values_uv[known],
        info,
        axes=axes,
        show=False,
        cmap="RdBu_r",
        vlim=(-top, top),
        contours=0,
        res=48,
    )
    for side, place in (("L", 0.02), ("R", 0.98)):
        axes.text(place, 0.02, side, ha="center", weight="bold", transform=axes.transAxes)
    axes.set_title(title)
    axes.figure.colorbar(image, ax=axes, label="µV", shrink=0.75)


def responses(
    all_responses: Mapping[str, Response], peaks: Mapping[str, tuple[str, float]]
) -> Figure:
    """One row per condition. ``peaks`` gives the channel and time to show; else its largest."""
    shown = list(all_responses.items())[:MOST_CONDITIONS]
    figure = canvas(0.3 + 1.9 * len(shown))
    rows = figure.subplots(len(shown), 2, squeeze=False, width_ratios=(3, 1))
    for (waves, scalp), (name, response) in zip(rows, shown, strict=True):
        size, times_ms = np.abs(np.nan_to_num(response.mean_uv)), 1e3 * response.times_s
        row, sample = map(int, np.unravel_index(size.argmax(), size.shape))
        if name in peaks:
            row = list(response.channels).index(peaks[name][0])
            sample = int(np.abs(times_ms - peaks[name][1]).argmin())
        mean, band = response.mean_uv[row], response.band_uv[row]
        waves.plot(times_ms, response.mean_uv.T, "-", color="#c8c8c8", linewidth=0.5)
        waves.fill_between(
            times_ms, mean - band, mean + band, color=BLUE, alpha=0.25, linewidth=0, zorder=3
        )
        waves.plot(times_ms, mean, "-", color=BLUE, linewidth=1.5, zorder=4)
        waves.axvline(0, color="black", linewidth=0.6)
        waves.set_title(
            f"{shortened(name)} at {response.channels[row]} ({response.counted})", loc="left"
        )
        waves.set_ylabel("µV")
        scalp_map(
            scalp, response.channels, response.mean_uv[:, sample], f"{times_ms[sample]:.0f} ms"
        )
    waves.set_xlabel("Time (ms)")
    if len(all_responses) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(all_responses)} conditions")
    return figure


def shortened(name: str, most: int = 60) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
