"""Asking pybids which of a participant's files are selected, and which are misnamed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from bids_eegfmri.dataset import fieldmaps
from bids_eegfmri.errors import UsageError

NIFTI = [".nii", ".nii.gz"]
QUERIES: dict[str, dict[str, Any]] = {
    "eeg": {"datatype": "eeg", "suffix": "eeg", "extension": [".vhdr", ".edf", ".bdf", ".set"]},
    "bold": {"datatype": "func", "suffix": "bold", "extension": NIFTI},
    "t1w": {"datatype": "anat", "suffix": "T1w", "extension": NIFTI},
    "fmap": {"datatype": ["fmap", "func"], "suffix": fieldmaps.SUFFIXES, "extension": NIFTI},
}


@dataclass(frozen=True)
class Selection:
    """Which data to take. An empty field takes all."""

    participants: Sequence[str] = ()
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    filters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Further pybids entities for ``eeg``, ``bold``, ``t1w`` and ``fmap``."""


@dataclass(frozen=True)
class Listed:
    paths: dict[str, list[Path]]
    """For each of the ``QUERIES``."""
    misnamed: tuple[str, ...]


def listed(root: Path, label: str, selection: Selection, validate: bool) -> Listed:
    from bids.layout import BIDSLayout, BIDSLayoutIndexer  # a second that errors need not wait for

    # Only this participant's folder is walked, and no sidecar is parsed: a thousand others cost
    # nothing, and one broken JSON file fails only the runs that use it.
    others = re.compile(rf"^/(?!sub-{re.escape(label)}(/|$))[^/]+")
    indexer = BIDSLayoutIndexer(
        validate=False, ignore=[others, re.compile(r"/\.")], index_metadata=False
    )
    layout = BIDSLayout(root, validate=False, indexer=indexer)
    paths = {kind: _query(layout, kind, selection) for kind in QUERIES}
    return Listed(paths, _misnamed(root, layout) if validate else ())


def _misnamed(root: Path, layout: Any) -> tuple[str, ...]:
    from bids_validator import BIDSValidator

    ignore = root / ".bidsignore"
    lines = ignore.read_text("utf-8", "replace").splitlines() if ignore.is_file() else []
    patterns = [f"*{line.strip().strip('/').replace('**/', '')}*" for line in lines if line.strip()]
    names = (Path(path).relative_to(root).as_posix() for path in layout.get(return_type="filename"))
    return tuple(
        name
        for name in sorted(names)
        if not BIDSValidator().is_bids(f"/{name}") and not any(fnmatch(name, p) for p in patterns)
    )


def _query(layout: Any, kind: str, selection: Selection) -> list[Path]:
    from bids.layout import Query

    query = dict(QUERIES[kind])
    for entity, value in selection.filters.get(kind, {}).items():
        query[entity] = Query.NONE if value is None else Query.ANY if value == "*" else value
    if kind in ("eeg", "bold"):  # one session's anatomy serves the others
        chosen = {"session": selection.sessions, "task": selection.tasks}
        query |= {entity: list(values) for entity, values in chosen.items() if values}
    try:
        return sorted(Path(path) for path in layout.get(return_type="filename", **query))
    except (ValueError, TypeError) as error:
        raise UsageError(f"--bids-filter-file: {' '.join(str(error).split())}") from None
