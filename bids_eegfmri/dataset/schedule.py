"""When files were recorded and for how long, as evidence for pairing them."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bids_eegfmri.dataset import read_eeg
from bids_eegfmri.dataset.bold import bold_timing
from bids_eegfmri.dataset.files import DataFile
from bids_eegfmri.errors import InputError
from bids_eegfmri.tables import read_table

APART_S = 3600.0  # more than two computers' clocks differ by neglect


class Schedule:
    """Opens a file only when asked about it. What cannot be read is simply no evidence."""

    def __init__(self, use_acq_time: bool) -> None:
        self.use_acq_time = use_acq_time
        self._starts: dict[Path, dict[str, float]] = {}
        self._lengths: dict[Path, float | None] = {}

    def overlap(self, eeg: DataFile, bold: DataFile) -> bool:
        """Whether the middle of the scan is known to fall within the recording."""
        return self._gap_s(eeg, bold) == 0

    def forbids(self, eeg: DataFile, bold: DataFile, bolds: Sequence[DataFile]) -> bool:
        """Whether the two lie far apart, or the recording was made during another run."""
        if not (gap_s := self._gap_s(eeg, bold)):
            return False
        return gap_s > APART_S or any(self.overlap(eeg, other) for other in bolds)

    def held_by(self, eeg: DataFile, bolds: Sequence[DataFile]) -> list[DataFile]:
        """Return several runs in their order, if that is known and all fit into the recording."""
        lengths_s = [self._length_s(bold) or float("inf") for bold in bolds]
        if len(bolds) < 2 or sum(lengths_s) > (self._length_s(eeg) or 0):
            return []
        numbers = [
            float(r) if (r := b.entities.get("run", "")).isdecimal() else None for b in bolds
        ]
        for keys in ([self._start_s(bold) for bold in bolds], numbers):
            by_key = {key: bold for key, bold in zip(keys, bolds, strict=True) if key is not None}
            if len(by_key) == len(bolds):
                return [by_key[key] for key in sorted(by_key)]
        return []

    def _gap_s(self, eeg: DataFile, bold: DataFile) -> float | None:
        eeg_s, bold_s = self._start_s(eeg), self._start_s(bold)
        if eeg_s is None or bold_s is None or not (length_s := self._length_s(eeg)):
            return None
        middle_s = bold_s + (self._length_s(bold) or 0) / 2
        return max(eeg_s - middle_s, middle_s - eeg_s - length_s, 0)

    def _start_s(self, file: DataFile) -> float | None:
        folder = file.path.parents[1]
        if self.use_acq_time and folder not in self._starts:
            self._starts[folder] = _read_starts(folder)
        return self._starts.get(folder, {}).get(file.path.name)

    def _length_s(self, file: DataFile) -> float | None:
        if file.path not in self._lengths:
            try:
                with warnings.catch_warnings(action="ignore"):  # the steps repeat them
                    self._lengths[file.path] = _read_length(file)
            except InputError:
                self._lengths[file.path] = None
        return self._lengths[file.path]


def _read_length(file: DataFile) -> float:
    if file.path.parent.name == "eeg":
        return float(read_eeg(file, markers=False).duration)
    timing = bold_timing(file)
    return float(timing.onsets_s[-1] + timing.tr_s)


def _read_starts(folder: Path) -> dict[str, float]:
    starts = {}
    for path in folder.glob("sub-*_scans.tsv"):
        try:
            table = read_table(path, ["filename", "acq_time"], text=["filename", "acq_time"])
        except InputError:
            continue
        timed = table[table["acq_time"].str.contains(":", na=False)]  # a date alone says too little
        times = pd.to_datetime(timed["acq_time"], format="ISO8601", errors="coerce", utc=True)
        for name, time in zip(timed["filename"], times, strict=True):
            if pd.notna(time):
                starts[str(name).replace("\\", "/").rpartition("/")[2]] = time.timestamp()
    return starts
