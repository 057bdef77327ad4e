"""Finding a dataset's participants and files, and the sidecars that each inherits."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from bids_eegfmri import deferred
from bids_eegfmri.dataset.files import DataFile, Participant, Run
from bids_eegfmri.dataset.layout import QUERIES, Listed, Selection, listed
from bids_eegfmri.dataset.pairing import pair
from bids_eegfmri.dataset.strays import describe_strays
from bids_eegfmri.entities import comparable, entities_of
from bids_eegfmri.errors import (
    InputError,
    MissingInputError,
    NoMatchError,
    NotBidsError,
    UsageError,
)
from bids_eegfmri.settings import Settings
from bids_eegfmri.tables import read_json

log = logging.getLogger(__name__)
MOST_LISTED = 10
PARTS = {".vhdr": (".eeg", ".dat", ".vmrk"), ".set": (".fdt", ".dat")}


def read_filters(path: Path) -> dict[str, dict[str, Any]]:
    """Read a filter file as fMRIPrep takes it; its keys for other kinds of file are ignored."""
    if not path.is_file():
        raise MissingInputError(f"--bids-filter-file {path}: there is no such file.")
    try:
        content = {key.lower(): value for key, value in read_json(path).items()}
    except InputError as error:
        raise UsageError(f"--bids-filter-file: {error}") from None
    known = {*QUERIES, "sbref", "flair", "t2w", "roi"}
    for key, value in content.items():
        if key not in known or not isinstance(value, dict):
            raise UsageError(
                f'{path.name}: "{key}" must be eeg, bold, t1w or fmap, with its entities.'
            )
    return content


def check_dataset(root: Path, *, validate: bool = True) -> list[str]:
    """Return the labels of all participants, or say why this is no BIDS dataset."""
    if not root.is_dir():
        raise MissingInputError(f"{root} is not a folder, or does not exist.")
    if validate:
        description = root / "dataset_description.json"
        if not description.exists() and not description.is_symlink():
            raise NotBidsError(f"{root} is not a BIDS dataset: it has no {description.name}.")
        try:
            read_json(description)
        except InputError as error:
            raise NotBidsError(f"{root} is not a BIDS dataset: {error}") from None
    names = sorted(path.name for path in root.glob("sub-*") if path.is_dir())
    labels = [name[4:] for name in names if re.fullmatch(r"sub-[A-Za-z0-9+]+", name)]
    if not labels:
        raise NotBidsError(f"{root} is not a BIDS dataset: it has no sub-* folder.")
    return labels


def choose(wanted: Sequence[str], present: Sequence[str], where: Path) -> list[str]:
    """Return the labels asked for, all of which must be present."""
    if unknown := [label for label in wanted if label not in present]:
        shown = ", ".join(present[:MOST_LISTED]) + (", …" if len(present) > MOST_LISTED else "")
        raise NoMatchError(f"{where} has no participant {', '.join(unknown)}; it has {shown}.")
    return sorted(set(wanted or present))


def find_participants(
    root: Path,
    selection: Selection,
    settings: Settings,
    *,
    validate: bool = True,
    meanwhile: Sequence[str] = (),
) -> list[Participant]:
    """Return everyone selected. Someone with nothing to process has no runs.

    ``meanwhile`` names modules to import while pybids works on another core.
    """
    labels = choose(selection.participants, check_dataset(root, validate=validate), root)
    _listing.cache_clear()
    files = deferred.while_importing(
        meanwhile, lambda: {label: listed(root, label, selection, validate) for label in labels}
    )
    participants = [_participant(root, label, files[label], settings) for label in labels]
    strays = [describe_strays(root, p.label, any(r.eeg for r in p.runs)) for p in participants]
    if not any(participant.runs for participant in participants):
        unread = next((f" {' '.join(texts.values())}" for texts in strays if texts), "")
        raise NoMatchError(f"{root} has no EEG or BOLD run that matches the options given.{unread}")
    if without := [
        f"sub-{person.label}"
        for person, texts in zip(participants, strays, strict=True)
        if person.runs and "eeg" not in texts and not any(run.eeg for run in person.runs)
    ]:
        more = ", …" * (len(without) > MOST_LISTED)
        log.warning("No EEG was found for %s%s.", ", ".join(without[:MOST_LISTED]), more)
    return [_with_strays(*both) for both in zip(participants, strays, strict=True)]


def _with_strays(participant: Participant, strays: dict[str, str]) -> Participant:
    """Name unread files in the report of each run that lacks their kind, or else at once."""

    def remarked(run: Run) -> Run:
        kind = "bold" if run.eeg else "eeg"
        if kind not in strays or getattr(run, kind):
            return run
        text = f"{run.remark} No {kind.upper()} was found for this run. {strays[kind]}"
        return replace(run, remark=text.strip())

    for kind, text in strays.items():
        if all(getattr(run, kind) for run in participant.runs):
            log.warning("%s", text)
    return replace(participant, runs=tuple(map(remarked, participant.runs)))


def _participant(root: Path, label: str, found: Listed, settings: Settings) -> Participant:
    eeg, bold, t1w, fmap = (
        [_attach(root, path, settings) for path in found.paths[kind]] for kind in QUERIES
    )

    def magnitude(files: list[DataFile]) -> list[DataFile]:
        return [file for file in files if file.entities.get("part", "mag") == "mag"]

    return Participant(
        label,
        pair(eeg, magnitude(bold), settings.pairing, settings.bold.echoes == "combine"),
        tuple(magnitude(t1w)),
        tuple(magnitude(fmap)),
        misnamed=found.misnamed,
    )


def _attach(root: Path, path: Path, settings: Settings) -> DataFile:
    suffix = path.name.rsplit("_", 1)[-1].split(".")[0]
    parts = (path.with_suffix(extension) for extension in PARTS.get(path.suffix, ()))
    return DataFile(
        root,
        path,
        entities_of(path.name),
        sidecars=_inherited(root, path, f"{suffix}.json"),
        parts=tuple(part for part in parts if part in _listing(path.parent)),
        events=(None, *_inherited(root, path, "events.tsv"))[-1],
        reading=settings.events,
        channels=(None, *_inherited(root, path, "channels.tsv"))[-1] if suffix == "eeg" else None,
        electrodes=_inherited(root, path, "electrodes.tsv") if suffix == "eeg" else (),
    )


def _inherited(root: Path, path: Path, ending: str) -> tuple[Path, ...]:
    """Return the files that apply to ``path``, from the most general to the most specific."""
    entities = comparable(entities_of(path.name)).items()
    folders = [root / folder for folder in reversed(path.relative_to(root).parents)]
    return tuple(
        found
        for folder in folders
        for found in sorted(_listing(folder), key=lambda p: (len(entities_of(p.name)), p.name))
        if found.name.rsplit("_", 1)[-1] == ending
        and all(
            item in entities or item[0] == "space"
            for item in comparable(entities_of(found.name)).items()
        )
    )


@cache
def _listing(folder: Path) -> frozenset[Path]:
    return frozenset(p for p in folder.iterdir() if not p.name.startswith(".") and not p.is_dir())
