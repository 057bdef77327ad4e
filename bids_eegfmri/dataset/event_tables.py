"""Reading ``events.tsv`` into the table that ``bids_eegfmri.events`` describes."""

import re
from pathlib import Path

import pandas as pd

from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import notice
from bids_eegfmri.settings.dataset import EventsSettings
from bids_eegfmri.tables import numeric_column, read_table

UNTYPED = "event"
OTHER_UNIT = 50  # times a recording's length: no cut explains that, but samples or milliseconds do
BAD = re.compile(r"bad_.*", re.IGNORECASE)
TRIGGER = re.compile(
    r"(.*/)?(R128|V +1|T +1|TREV|(mri?|scanner|volume|slice)[ _-]?(trigger|pulse|marker|onset)s?)",
    re.IGNORECASE,
)
HOUSEKEEPING = re.compile(r"(New Segment|SyncStatus)(/.*)?|Sync (On|Off)|boundary")


def read_events(path: Path, settings: EventsSettings | None = None) -> pd.DataFrame:
    """Read every row that has an onset, in the file's order."""
    settings = settings or EventsSettings()
    types = ["trial_type", settings.type_column]
    table = read_table(
        path, ["onset"], text=types, known=["duration", "response_time", *settings.defaults]
    )
    for name, value in settings.defaults.items():
        if name not in table:
            notice(
                f'{path.name} has no column "{name}", so every event counts as {name} = {value} '
                f"(events.defaults). Its columns are: {', '.join(table)}."
            )
            table[name] = value
    if "duration" not in table:
        notice(f"{path.name} has no duration column; its events were taken to be instants.")
        table["duration"] = 0.0
    table["onset"] = numeric_column(table, "onset", path)
    table["duration"] = numeric_column(table, "duration", path).fillna(0.0)
    if len(negative := table[table["duration"] < 0]):
        raise InputError(f"{path.name}, row {negative.index[0]}: the duration is negative.")
    table["trial_type"] = _types(table, path, settings.type_column)
    if len(lacking := table[table["onset"].isna() | table["trial_type"].isna()]):
        notice(
            f"{path.name}: {len(lacking)} rows without an onset or a type were left out "
            f"(the first is row {lacking.index[0]})."
        )
    kinds = table["trial_type"].dropna().drop_duplicates()
    if len(alike := kinds[kinds.str.casefold().duplicated(keep=False)]):
        notice(
            f"{path.name}: the types {', '.join(alike)} differ only in letter case, and were kept "
            "apart. If they are the same, spell them alike."
        )
    first = ["onset", "duration", "trial_type"]
    table = table.drop(index=lacking.index).reset_index(drop=True)
    return table[first + [name for name in table if name not in first]]


def read_eeg_events(path: Path, settings: EventsSettings, duration_s: float) -> pd.DataFrame:
    """Read a table on the EEG's clock, and check it against the recording's length."""
    table = read_events(path, settings)
    table[["onset", "duration"]] /= settings.eeg_ticks_per_second
    if (late := table["onset"] > duration_s).any():
        text = (
            f"{path.name}: {late.sum()} of {len(late)} events lie after the recording's end at "
            f"{duration_s:.1f} s."
        )
        if late.all() or table["onset"].max() > OTHER_UNIT * duration_s:
            raise InputError(f"{text} If they are not in seconds, set events.eeg_ticks_per_second.")
        notice(f"{text} Check that the files belong together.")
    return table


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
