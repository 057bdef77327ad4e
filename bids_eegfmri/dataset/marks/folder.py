"""Finding the recording that each file in the folder of marks belongs to, and reading it."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import mne

from bids_eegfmri.dataset.files import DataFile, Participant
from bids_eegfmri.dataset.marks import checks, viewers
from bids_eegfmri.dataset.marks.typed_tables import read_typed
from bids_eegfmri.dataset.recordings import read_eeg
from bids_eegfmri.entities import comparable, entities_of
from bids_eegfmri.errors import InputError
from bids_eegfmri.marks import Mark, Marks, RunMarks
from bids_eegfmri.notes import InputNotice
from bids_eegfmri.tables import read_text

TABLES, ANNOTATIONS = (".tsv", ".csv", ".txt"), (".edf", ".bdf", ".fif")
BESIDE = re.compile(
    r"(readme|changes|license).*|thumbs\.db|desktop\.ini|~\$.*|.*~|.*_channels\.tsv"
    r"|.*\.(json|md|pdf|html|png|jpe?g|vhdr|eeg|dat)",
    re.IGNORECASE,
)
"""What lies beside marks and holds none."""
TOPOGRAPHY = re.compile(r"_topography.*\.(tsv|csv|txt|fif|fif\.gz)$", re.IGNORECASE)
BEAT_LIST = "_desc-heartbeats_events.tsv"
COPY = re.compile(r" ?\(\d+\)| (- )?copy( \d+)?", re.IGNORECASE)  # as browsers and desktops add


def read_marks(
    folder: Path,
    bids_dir: Path,
    participants: Sequence[Participant],
    clean_rate: Callable[[float], float],
) -> Marks:
    """Read all that concerns these participants' runs. ``clean_rate`` is given the raw rate.

    A file for a run of the dataset that was not chosen is passed over; any other is an error.
    """
    chosen = {
        _key(name): run.eeg
        for person in participants
        for run in person.runs
        if run.eeg
        for name in (run.eeg.path.name, f"{run.eeg.name}_", f"{run.name}_")
    }
    eegs: dict[Path, tuple[DataFile, list[Path]]] = {}
    topographies: dict[str, Path] = {}
    for path in _files(folder):
        label = entities_of(path.name).get("sub", "")
        if TOPOGRAPHY.search(path.name):
            if not (bids_dir / f"sub-{label}").is_dir():
                raise InputError(f"{path} is named after no participant of the dataset.")
            if (other := topographies.setdefault(label, path)) != path:
                raise InputError(f"sub-{label} has two scalp maps, {other} and {path}. Keep one.")
        elif eeg := chosen.get(_key(path.name)):
            eegs.setdefault(eeg.path, (eeg, []))[1].append(path)
        else:
            _require_run(path, bids_dir)
    recordings = {at: _read_all(eeg, paths, clean_rate) for at, (eeg, paths) in eegs.items()}
    return Marks(recordings, topographies)


def _files(folder: Path) -> Iterator[Path]:
    seen: dict[str, Path] = {}
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
        if hidden or path.is_dir() or BESIDE.fullmatch(path.name):
            continue
        # Read together, two versions of a file would bring back what was deleted from one.
        if (other := seen.setdefault(COPY.sub("", path.name), path)) != path:
            raise InputError(f"{other} and {path} are two versions of one file. Keep the newer.")
        yield path


def _key(name: str) -> frozenset[tuple[str, str]]:
    """``RUN.vmrk`` and MNE's ``RUN-annot.fif`` have no suffix to end the entities."""
    stem = re.sub(r"-annot$", "", COPY.sub("", name).split(".")[0])
    return frozenset(
        item for item in comparable(entities_of(f"{stem}_")).items() if item[0] != "desc"
    )


def _require_run(path: Path, bids_dir: Path) -> None:
    own = bids_dir / f"sub-{dict(_key(path.name)).get('sub', '')}"
    eegs = sorted(p for p in own.rglob("*_eeg.*") if p.suffix != ".json")
    images = [p for p in own.rglob("*_bold.nii*") if eegs]
    if not any(_key(other.name) == _key(path.name) for other in (*eegs, *images)):
        runs = dict.fromkeys(other.name.rsplit("_", 1)[0] for other in eegs)
        raise InputError(
            f"{path} matches no EEG run. Its name must start as the run's does: "
            f"{', '.join(runs) or 'sub-01_task-rest_marks.tsv, for example'}."
        )


def _read_all(
    eeg: DataFile, paths: Sequence[Path], clean_rate: Callable[[float], float]
) -> RunMarks:
    try:
        with warnings.catch_warnings(action="ignore"):
            raw = read_eeg(eeg)
    except InputError:
        return RunMarks()  # its own steps fail and say why, and the other runs go on
    lists = [path for path in paths if path.name.endswith(BEAT_LIST)]
    marks: dict[str, Mark] = {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for path in (path for path in paths if path not in lists):
            listed = _read(path, raw, clean_rate(raw.info["sfreq"]))
            placed = {f"{path.name}, {row}": _on_one_line(mark) for row, mark in listed.items()}
            marks |= checks.checked(placed, raw)
    return RunMarks(
        checks.merged(marks),
        tuple(path.name for path in paths),
        tuple(str(w.message) for w in caught or () if w.category is InputNotice),
        {path.name.removesuffix(BEAT_LIST): path for path in lists},
    )


def _read(path: Path, raw: mne.io.BaseRaw, clean_hz: float) -> dict[str, Mark]:
    suffix = Path(path.name.removesuffix(".gz")).suffix.lower()
    if suffix == ".vmrk":
        return checks.added(viewers.read_vmrk(path, raw, clean_hz), raw)
    if suffix in ANNOTATIONS or (suffix == ".txt" and read_text(path).startswith("# MNE-Annot")):
        return checks.added(viewers.read_annotations(path, raw), raw)
    if suffix in TABLES:
        marks = read_typed(path, raw.info["meas_date"])
        return marks if path.name.endswith("_marks.tsv") else checks.added(marks, raw)
    known = ", ".join((*TABLES, ".vmrk", *ANNOTATIONS))
    raise InputError(f"{path.name} is of a kind that cannot be read. Save it as one of {known}.")


def _on_one_line(mark: Mark) -> Mark:
    return replace(mark, trial_type=" ".join(mark.trial_type.split()))
