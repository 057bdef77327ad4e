"""Tables of events as both modalities use them: selection, locking, and labels for file names.

A table has ``onset`` and ``duration`` (floats, seconds), ``trial_type`` (text), then any other
columns: floats where every cell is a number, text otherwise, NaN where a cell is empty.
"""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.errors import InputError


def column(events: pd.DataFrame, name: str) -> pd.Series:
    """Return a column that a setting asks for, or say which ones there are."""
    if name not in events:
        raise InputError(f'the events have no column "{name}"; they have {", ".join(events)}.')
    return events[name]


def numbers(events: pd.DataFrame, name: str) -> Floats:
    """Return a column as floats, NaN where empty."""
    cells = column(events, name)
    values = pd.to_numeric(cells, errors="coerce")
    if (wrong := cells[values.isna() & cells.notna()]).size:
        raise InputError(f'the events\' {name} holds "{wrong.iloc[0]}", which is not a number.')
    return np.asarray(values, dtype=float)


def selected(events: pd.DataFrame, where: Mapping[str, Sequence[str | float]]) -> Mask:
    """Mark the rows that hold one of the listed values in every listed column.

    A number matches however it is spelt, so 1, 1.0 and "1" are the same value.
    """
    keep = np.ones(len(events), dtype=bool)
    for name, values in where.items():
        wanted = {_comparable(value) for value in values}
        keep &= np.array([_comparable(cell) in wanted for cell in column(events, name)], bool)
    return keep


def locked_onsets(events: pd.DataFrame, lock: Literal["onset", "response"]) -> Floats:
    """Return the time of each stimulus or response in seconds, NaN where there was no response."""
    onsets_s = numbers(events, "onset")
    return onsets_s if lock == "onset" else onsets_s + numbers(events, "response_time")


def label(name: str) -> str:
    """Turn any text into letters and digits in lower camel case: "eyes closed" to eyesClosed."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    words = [w.lower() if w.isupper() else w for w in re.findall(r"[A-Za-z0-9]+", plain)]
    joined = "".join(word[0].upper() + word[1:] for word in words)
    # File systems allow 255 bytes, and a difference holds two labels beside the run's entities.
    if not joined or len(joined) > 64 or any(c.isalnum() and not c.isascii() for c in plain):
        joined = (joined[:56] or "type") + _digest(name)
    return joined[0].lower() + joined[1:]


def labels(names: Iterable[str]) -> dict[str, str]:
    """Give each trial type a label of its own, also on file systems that ignore case."""
    plain = {name: label(name) for name in sorted(set(names))}
    uses = Counter(text.lower() for text in plain.values())
    return {
        name: text if uses[text.lower()] == 1 or text == name else text + _digest(name)
        for name, text in plain.items()
    }


def difference_label(first: str, second: str) -> str:
    """Join two labels: left and right to leftMinusRight."""
    return f"{first}Minus{second[0].upper()}{second[1:]}"


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:6]


def _comparable(value: str | float) -> str | float:
    try:
        return float(value)
    except ValueError:
        return str(value).strip().casefold()
