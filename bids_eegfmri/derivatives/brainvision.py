"""Writing a recording as BrainVision, with markers that other programs understand."""

import warnings
from pathlib import Path

import mne
import pybv

PIECE = 8192


def units(raw: mne.io.BaseRaw) -> list[str]:
    return ["n/a" if kind == "stim" else "µV" for kind in raw.get_channel_types()]


def write_brainvision(raw: mne.io.BaseRaw, header: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported non-voltage units")
        pybv.write_brainvision(
            data=raw.get_data(stop=1),
            sfreq=raw.info["sfreq"],
            ch_names=raw.ch_names,
            fname_base=header.stem,
            folder_out=header.parent,
            unit=units(raw),
            resolution=1.0,
        )
    # pybv would hold several copies of the whole recording.
    scales = [1 if unit == "n/a" else 1e6 for unit in units(raw)]
    with header.with_suffix(".eeg").open("wb") as samples:
        for first in range(0, raw.n_times, PIECE):
            volts = raw.get_data(start=first, stop=min(first + PIECE, raw.n_times))
            samples.write((volts.T * scales).astype("<f4").tobytes())
    # pybv would make a comment of every marker but a stimulus or a response.
    date = raw.info["meas_date"]
    entries = ["New Segment,,1,1,0" + (f",{date.year:04d}{date:%m%d%H%M%S%f}" if date else "")]
    for mark in raw.annotations:
        first = round((mark["onset"] - raw.first_time) * raw.info["sfreq"])
        first = min(first, raw.n_times - 1)
        size = min(round(mark["duration"] * raw.info["sfreq"]), raw.n_times - first)
        entries.append(f"{_type_and_text(mark['description'])},{first + 1},{max(size, 1)},0")
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.writelines(f"Mk{number}={entry}\n" for number, entry in enumerate(entries, 1))


def _type_and_text(description: str) -> str:
    """Analyzer leaves out what has the type Bad Interval, and MNE whatever starts with "bad"."""
    name = " ".join(description.splitlines()).replace(",", r"\1")
    kind, slash, text = name.partition("/")
    if name.lower().startswith("bad") and kind != "Bad Interval":
        return f"Bad Interval,{name}"
    return f"{kind},{text}" if slash else f"Comment,{name}"
