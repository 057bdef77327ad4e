"""One self-contained HTML page, for a participant or the group."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2

from bids_eegfmri.derivatives.atomic import staged
from bids_eegfmri.derivatives.folder import load_invocation
from bids_eegfmri.derivatives.names import log_folder
from bids_eegfmri.derivatives.records import Record
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.notes import Note
from bids_eegfmri.report.blocks import Link, Picture, Section
from bids_eegfmri.report.methods import write_up
from bids_eegfmri.report.viewer import Viewer, library


@dataclass
class Chapter:
    """A run, a task, or the anatomy."""

    name: str
    title: str
    sections: list[Section]
    verdict: str | None = None
    errors: Sequence[str] = ()
    notes: Sequence[Note] = ()


@dataclass
class Summary:
    """A row of the first screen."""

    link: Link
    verdict: str
    reasons: Sequence[str]
    results: Sequence[str]


@dataclass
class Page:
    title: str
    summaries: Sequence[Summary]
    chapters: Sequence[Chapter]
    viewer: Viewer | None
    records: Sequence[Record] = field(default_factory=list)


def remarks(records: Iterable[Record]) -> list[Note]:
    """Return the warnings and then the choices of these steps, each once."""
    notes = dict.fromkeys(note for record in records for note in record.notes)
    return [note for level in ("warning", "info") for note in notes if note.level == level]


def write_page(
    page: Page,
    root: Path,
    participant: str | None,
    announce: Callable[[Path], None] = lambda _: None,
) -> None:
    """Write the page, and its methods paragraph as Markdown beside the logs."""
    invocation = load_invocation(root, participant)
    methods = write_up(page.records, invocation.get("Versions", {}))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bids_eegfmri.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests |= {
        "picture": lambda x: isinstance(x, Picture),
        "link": lambda x: isinstance(x, Link),
    }
    html = environment.get_template("page.html").render(
        page=page,
        methods=methods,
        invocation=invocation,
        settings=dict(_dotted(invocation.get("Settings", {}))),
        niivue=library() if page.viewer else "",
    )
    entities = {"sub": participant} if participant else {}
    with Writer(root, announce=announce).file("report", entities) as path:
        path.write_text(html, encoding="utf-8")
    with staged(log_folder(root, participant) / "methods.md", announce) as path:
        path.write_text(methods.markdown(), encoding="utf-8")


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterable[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, dict) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield (
                prefix + key,
                "not set" if value is None else json.dumps(value, ensure_ascii=False),
            )
