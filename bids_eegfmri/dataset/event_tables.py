"""Reading ``events.tsv`` into the table that ``bids_eegfmri.events`` describes."""

import re
from pathlib import Path

import pandas as pd

from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice
from bids_eegfmri.settings.dataset import EventsSettings
from bids_eegfmri.tables import numeric_column, read_table

UNTYPED = "event"
BAD = re.compile(r"bad_.*", re.IGNORECASE)
TRIGGER = re.compile(
    r"(.*/)?(R128|V +1|T +1|TREV|(mri?|scanner|volume|slice)[ _-]?(trigger|pulse|marker|onset)s?)",
    re.IGNORECASE,
)
HOUSEKEEPING = re.compile(r"(New Segment|SyncStatus)(/.*)?|Sync (On|Off)|boundary")


def read_events(
    path: Path, settings: EventsSettings | None = None, sfreq: float | None = None
) -> pd.DataFrame:
    """Read every row that has an onset, in the file's order.

    ``sfreq`` is the sampling rate for a table under ``eeg/``, whose onsets may be in samples.
    """
    settings = settings or EventsSettings()
    types = ["trial_type", settings.type_column]
    table = read_table(path, ["onset"], text=types, known=["duration", "response_time"])
    if "duration" not in table:
        notice(f"{path.name} has no duration column; its events were taken to be instants.")
        table["duration"] = 0.0
    table["onset"] = numeric_column(table, "onset", path)
    table["duration"] = numeric_column(table, "duration", path).fillna(0.0)
    if len(negative := table[table["duration"] < 0]):
        raise InputError(f"{path.name}, row {negative.index[0]}: the duration is negative.")
    if sfreq and settings.eeg_unit == "samples":
        table[["onset", "duration"]] /= sfreq
    table["trial_type"] = _types(table, path, settings.type_column)
    if len(lacking := table[table["onset"].isna() | table["trial_type"].isna()]):
        notice(
            f"{path.name}: {len(lacking)} rows without an onset or a type were left out "
            f"(the first is row {lacking.index[0]})."
        )
    first = ["onset", "duration", "trial_type"]
    table = table.drop(index=lacking.index).reset_index(drop=True)
    return table[first + [name for name in table if name not in first]]


def trials_of(events: pd.DataFrame, settings: EventsSettings) -> pd.DataFrame | None:
    """Leave out bad stretches, scanner triggers and the recorder's own markers."""
    keep = [
        kind not in settings.ignore
        and not any(pattern.fullmatch(kind) for pattern in (BAD, TRIGGER, HOUSEKEEPING))
        for kind in events["trial_type"]
    ]
    return events[keep].reset_index(drop=True) if any(keep) else None


def _types(table: pd.DataFrame, path: Path, name: str) -> pd.Series:
    if name in table and table[name].notna().any():
        return table[name]
    if name != "trial_type" and "trial_type" in table:
        notice(f'{path.name} has no column "{name}"; its trial_type was used.')
        return _types(table, path, "trial_type")
    if others := [c for c in table if c not in ("onset", "duration", name)] if len(table) else []:
        notice(
            f'{path.name} has no {name}, so all its events count as one type, "{UNTYPED}". '
            f"To tell them apart, set events.type_column to one of: {', '.join(others)}."
        )
    return pd.Series(UNTYPED, table.index, "str")
