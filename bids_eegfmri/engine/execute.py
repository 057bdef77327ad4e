"""Running one step in a worker, so that whatever happens ends up in its record."""

import contextlib
import errno
import pickle
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bids_eegfmri import progress
from bids_eegfmri.derivatives.records import Record, load_record
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.engine.plan import Context, Handle, Step, resolved
from bids_eegfmri.errors import UserError
from bids_eegfmri.notes import InputNotice, Note

RESULT, TOKEN, LOG, PROGRESS = "value.pickle", "token.txt", "step.log", "progress.txt"
NOTED_EVERY_S = 1.0


class _UpstreamFailedError(Exception):
    pass


def execute(
    step: Step,
    folder: Path,
    upstream: Mapping[str, Path],
    root: Path,
    failure: Exception | None = None,
) -> Record:
    """Run a step in ``folder``, given the folders of those that it needs. Never raises for it.

    A failure is recorded and not thrown, because nipype would drop everything downstream of it:
    the other runs' combined results and the report too. ``failure`` is one that a cluster's job
    met and could not record itself.
    """
    if earlier := load_record(root, step.entities, step.name):
        earlier.cede_files(root)
        earlier.remove_files(root)
    record = Record(
        step.name, step.title, step.entities, step.sources, step.settings, step.order, step.runs
    )
    record.token, record.started = uuid.uuid4().hex, time.time()
    record.save(root)

    def announce(path: Path) -> None:
        record.files[path.relative_to(root).as_posix()] = []
        record.save(root)

    context = Context(folder, Writer(root, step.sources, announce))
    with (
        (folder / LOG).open("w", encoding="utf-8") as log,
        contextlib.redirect_stdout(log),
        contextlib.redirect_stderr(log),
        warnings.catch_warnings(record=True) as caught,
        progress.told_to(_noted_in(folder / PROGRESS)),
    ):
        warnings.simplefilter("always", InputNotice)
        try:
            if failure:
                raise failure
            arguments = resolved(step.arguments, lambda handle: _result(handle, upstream))
            (folder / RESULT).write_bytes(pickle.dumps(step.function(context, **arguments)))
            record.status = "done"
        except _UpstreamFailedError:
            record.status = "skipped"
        except Exception as error:
            traceback.print_exc()
            record.status, record.error = "failed", _explain(error)
            record.remove_files(root)
        for warning in caught:
            if warning.category is InputNotice:
                context.notes.append(Note("warning", str(warning.message)))
            else:
                print(f"{warning.category.__name__}: {warning.message}")
    record.notes, record.finished = list(dict.fromkeys(context.notes)), time.time()
    record.seal(root)
    record.save(root)
    (folder / TOKEN).write_text(record.token)
    return record


def is_reusable(step: Step, folder: Path, root: Path) -> bool:
    """Whether the outputs are whole, and come from the execution that ``folder`` holds."""
    record = load_record(root, step.entities, step.name)
    if not record or not (folder / TOKEN).exists() or not (folder / RESULT).exists():
        return False
    return record.token == (folder / TOKEN).read_text() and record.is_intact(root)


def _noted_in(path: Path) -> Callable[[str], None]:
    """A file reaches the main process from a cluster's node too. Short steps never write it."""
    last, shown = time.monotonic(), ""

    def note(text: str) -> None:
        nonlocal last, shown
        if text != shown and (not text or time.monotonic() - last > NOTED_EVERY_S):
            path.write_text(text, "utf-8")
            last, shown = time.monotonic(), text

    return note


def _result(handle: Handle, upstream: Mapping[str, Path]) -> Any:
    path = upstream[handle.name] / RESULT
    if handle.loaded and path.exists():
        return pickle.loads(path.read_bytes())
    if handle.required:
        raise _UpstreamFailedError
    return None


def _explain(error: Exception) -> str:
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Lower --nprocs, or give the job more memory."
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "The disk is full. Free some space and repeat the command."
    return f"Unexpected {type(error).__name__}: {' '.join(str(error).split())} (the log has more)."
