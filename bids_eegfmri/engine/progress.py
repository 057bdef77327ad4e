"""Telling the user what is going on: a bar on a terminal, a line per step, and the log."""

import logging
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from bids_eegfmri.derivatives.names import entity_text
from bids_eegfmri.derivatives.records import Record
from bids_eegfmri.engine.execute import PROGRESS
from bids_eegfmri.engine.plan import Step

log = logging.getLogger(__name__)
FILE_NAME = re.compile(r"\w\.(tsv|json|nii|vhdr|vmrk|eeg|edf|bdf|set)\b")

QUIET_S = 30.0  # without a terminal, a step that runs on gets a line this often


@dataclass
class _Running:
    title: str
    folder: Path | None
    mentioned: float = field(default_factory=time.monotonic)

    def describe(self) -> str:
        try:
            doing = (self.folder / PROGRESS).read_text("utf-8") if self.folder else ""
        except OSError:
            doing = ""
        return f"{self.title} ({doing})" if doing else self.title


class Progress:
    def __init__(self, total: int, on_end: Callable[[Record], None] = lambda _: None) -> None:
        console = Console()
        self.total, self.count, self.began = total, 0, time.time()
        self.running: dict[str, _Running] = {}
        self.warned: dict[str, list[dict[str, str]]] = {}
        self.failed, self.on_end = False, on_end
        # No thread of its own refreshes it, so that workers can be forked.
        self.bar = bars.Progress(
            bars.BarColumn(20),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.description}", markup=False),
            console=console,
            auto_refresh=False,
            transient=True,
            disable=not console.is_terminal,
        )
        self.task = self.bar.add_task("", total=total)

    def __enter__(self) -> "Progress":
        self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def started(self, step: Step, folder: Path | None = None) -> None:
        whose = entity_text(step.entities).split("_")[0]
        self.running[step.name] = _Running(f"{whose} {step.title}".strip(), folder)

    def ended(self, record: Record, printed: str) -> None:
        self.running.pop(record.name, None)
        self.count += 1
        self.on_end(record)
        head = (
            f"[{self.count}/{self.total}] {entity_text(record.entities) or 'group'}: {record.title}"
        )
        if record.status == "failed":
            self.failed = True
            log.error("%s failed. %s", head, record.error)
        elif record.status != "done":
            log.info("%s skipped, since a step before it failed", head)
        elif record.finished < self.began:
            log.info("%s (reused)", head)
        else:
            log.info("%s (%.1f s)", head, record.finished - record.started)
        for note in record.notes:
            if note.level != "warning":
                log.debug("    %s: %s", note.level, note.text)
            elif self._is_new(note.text, record.entities):
                log.warning("    warning: %s", note.text)
        if printed:
            log.debug("%s", printed.rstrip())

    def _is_new(self, text: str, entities: dict[str, str]) -> bool:
        """The same words are news of another run, unless they name the file that they are about."""
        earlier = self.warned.setdefault(text, [])
        known = any(
            FILE_NAME.search(text)
            or all(other.get(key, own) == own for key, own in entities.items())
            for other in earlier
        )
        if not known:
            earlier.append(entities)
        return not known

    def lost(self, step: Step) -> None:
        self.running.pop(step.name, None)
        self.failed = True
        log.error("%s left no record of how it ended. Repeat the command.", step.name)

    def refresh(self) -> None:
        if self.bar.disable:
            for step in self.running.values():
                if time.monotonic() - step.mentioned >= QUIET_S:
                    step.mentioned = time.monotonic()
                    log.info("    at work: %s", step.describe())
            return
        doing = ", ".join(step.describe() for step in self.running.values())
        self.bar.update(self.task, completed=self.count, description=doing, refresh=True)
