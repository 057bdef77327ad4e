"""Reading ``participants.tsv``."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bids_eegfmri.errors import InputError
from bids_eegfmri.tables import NUMBER, numeric_column, read_table


def read_people(root: Path, columns: Sequence[str]) -> pd.DataFrame:
    """Return the columns asked for, by participant label. With none, the file is not read."""
    if not columns:
        return pd.DataFrame()
    path = root / "participants.tsv"
    table = read_table(path, ["participant_id"], text=["participant_id"], known=columns)
    table = table.dropna(subset="participant_id")
    for name in columns:
        if name not in table:
            raise InputError(f'{path.name} has no column "{name}"; it has {", ".join(table)}.')
        # One "89+" among the ages must not turn every age into a category of its own.
        if table[name].dropna().astype(str).str.fullmatch(NUMBER).mean() > 0.5:
            numeric_column(table, name, path)
    labels = table["participant_id"].str.removeprefix("sub-")
    if len(twice := labels[labels.duplicated()]):
        raise InputError(f"{path.name}, row {twice.index[0]}: sub-{twice.iloc[0]} is listed twice.")
    return table.set_index(labels)[list(dict.fromkeys(columns))]
