"""Writing outputs under their names, each with its sidecar."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bids_eegfmri import gzipped
from bids_eegfmri.derivatives.atomic import json_text, staged
from bids_eegfmri.derivatives.names import KINDS, relative_path, sidecar_path
from bids_eegfmri.tables import FORMULA, NUMBER

Entities = Mapping[str, str]


@dataclass(frozen=True)
class Writer:
    """Writes into a derivatives folder. Keyword arguments go into the sidecar.

    Give each file a ``Method`` (a few words) and its ``Parameters`` (a mapping or settings).
    """

    root: Path
    sources: Sequence[str] = ()
    """BIDS URIs of what the outputs were made from."""
    announce: Callable[[Path], None] = lambda _: None
    """Told of each file just before it appears."""

    def path(self, kind: str, entities: Entities) -> Path:
        return self.root / relative_path(kind, entities)

    @contextmanager
    def file(self, kind: str, entities: Entities, **sidecar: Any) -> Iterator[Path]:
        """Yield a path for a library to write to; afterwards the file is at ``path``."""
        with staged(self.path(kind, entities), self.announce) as temporary:
            if kind != "report":
                described = {"Description": KINDS[kind].description, "Sources": self.sources}
                sidecar_path(temporary).write_text(json_text(described | sidecar), "utf-8")
            yield temporary

    def json(self, kind: str, entities: Entities, content: Mapping[str, Any]) -> Path:
        """Write a JSON output, which is its own sidecar."""
        with self.file(kind, entities, **content):
            return self.path(kind, entities)

    def table(self, kind: str, entities: Entities, table: pd.DataFrame, **sidecar: Any) -> Path:
        """Write a TSV with eleven significant digits: to a microsecond over a whole day."""
        safe = table.map(_as_text).rename(columns=_as_text)
        with self.file(kind, entities, **sidecar) as path:
            safe.to_csv(
                path, sep="\t", index=False, na_rep="n/a", float_format="%.11g", lineterminator="\n"
            )
        return self.path(kind, entities)

    def image(self, kind: str, entities: Entities, image: Any, **sidecar: Any) -> Path:
        with self.file(kind, entities, **sidecar) as path:
            gzipped.save(image, path)
        return self.path(kind, entities)


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a cell as a formula. ``read_table`` undoes this."""
    if isinstance(cell, str) and FORMULA.match(cell) and not NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
