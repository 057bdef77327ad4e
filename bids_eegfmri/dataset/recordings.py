"""Opening an EEG recording, with its channels typed and its markers, and no samples loaded."""

import re
import warnings
from pathlib import Path

import mne

from bids_eegfmri.channel_types import channel_type
from bids_eegfmri.dataset import limits
from bids_eegfmri.dataset.brainvision import read_brainvision
from bids_eegfmri.dataset.event_tables import BAD, TRIGGER, read_eeg_events
from bids_eegfmri.dataset.files import DataFile, read_metadata
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import InputNotice, notice
from bids_eegfmri.settings.dataset import EventsSettings
from bids_eegfmri.tables import read_table, require

BIDS_TYPES = {
    "EEG": "eeg",
    "REF": "eeg",
    "ECG": "ecg",
    "EKG": "ecg",
    "EOG": "eog",
    "HEOG": "eog",
    "VEOG": "eog",
    "EMG": "emg",
    "TRIG": "stim",
}
PAUSE = re.compile(r"New Segment(/.*)?|boundary")
PAUSE_S = 0.25  # either side, for filters to settle


def read_eeg(file: DataFile) -> mne.io.BaseRaw:
    """Open a BrainVision, EDF, BDF or EEGLAB file.

    The annotations are the file's own markers, with what ``events.tsv`` adds about the recording
    itself: ``BAD_`` stretches, and scanner triggers that the file lacks.
    """
    raw = _open(file)
    limits.check(
        file.path, channels=len(raw.ch_names), hertz=raw.info["sfreq"], seconds=raw.duration
    )
    _describe_channels(raw, file)
    _mark_pauses(raw)
    metadata = read_metadata(file)
    stated, sfreq = metadata.get("SamplingFrequency"), raw.info["sfreq"]
    if isinstance(stated, int | float) and abs(stated - sfreq) > 1e-3 * sfreq:
        notice(
            f"{file.path.name} is sampled at {sfreq:g} Hz, but its sidecar says {stated:g} Hz. "
            "The recording's own rate was used."
        )
    if isinstance(mains := metadata.get("PowerLineFrequency"), int | float) and mains > 0:
        raw.info["line_freq"] = float(mains)
    if file.events and file.has_own_events:
        _annotate(raw, file.events, file.reading)
    return raw


def _open(file: DataFile) -> mne.io.BaseRaw:
    for path in (file.path, *file.parts):
        require(path)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if file.path.suffix == ".vhdr":
                raw = read_brainvision(file.path)
            else:
                raw = mne.io.read_raw(file.path, verbose="warning")
            raw.get_data(start=raw.n_times - 1)
    except InputError:
        raise
    except Exception as error:  # MNE's readers raise whatever a damaged file trips over
        raise InputError(f"{file.path.name} is damaged or cut off ({error}).") from error
    for warning in caught:
        if "does not match the file size" in str(warning.message):
            raise InputError(f"{file.path.name} is cut off: its header claims more records.")
        if warning.category is InputNotice:
            notice(str(warning.message))
    return raw


def _describe_channels(raw: mne.io.BaseRaw, file: DataFile) -> None:
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if file.channels:
        table = read_table(file.channels, ["name"], text=["name", "type", "status"])
        rows = {str(row["name"]).casefold(): row for row in table.to_dict("records")}
        listed = {name: rows.get(name.strip().casefold()) for name in raw.ch_names}
        if unlisted := [name for name, row in listed.items() if row is None]:
            notice(
                f"{file.channels.name} does not list {', '.join(unlisted)}; "
                "their types were taken from the recording and their names."
            )
        for name, row in listed.items():
            if row and isinstance(row.get("type"), str):
                types[name] = BIDS_TYPES.get(row["type"].upper(), "misc")
            if row and str(row.get("status")).lower() == "bad":
                raw.info["bads"].append(name)
    types = {name: channel_type(name, kind) for name, kind in types.items()}
    if "eeg" not in types.values():
        raise InputError(f"{(file.channels or file.path).name} has no channel of type EEG.")
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")


def _mark_pauses(raw: mne.io.BaseRaw) -> None:
    """The file goes on without a gap where the recorder stood still, so the voltage jumps there."""
    for mark in list(raw.annotations):
        at_s = mark["onset"] - raw.first_time
        if PAUSE.fullmatch(mark["description"]) and at_s > PAUSE_S:
            raw.annotations.append(mark["onset"] - PAUSE_S, 2 * PAUSE_S, "BAD_pause")


def _annotate(raw: mne.io.BaseRaw, path: Path, settings: EventsSettings) -> None:
    events = read_eeg_events(path, settings, raw.duration)
    events = events[events["onset"] < raw.duration]
    marked = set(raw.annotations.description)
    has_triggers = any(TRIGGER.fullmatch(kind) for kind in marked)
    for onset, duration, kind in events[["onset", "duration", "trial_type"]].to_numpy():
        is_trigger = TRIGGER.fullmatch(kind) or kind in settings.ignore
        if BAD.fullmatch(kind) or (is_trigger and not has_triggers and kind not in marked):
            raw.annotations.append(raw.first_time + onset, duration, kind)
