"""The derivatives folder as a whole: its description, and finding what lies in it."""

import json
import platform
import re
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_eegfmri import __version__
from bids_eegfmri.derivatives.atomic import json_text, write_text
from bids_eegfmri.derivatives.bidsignore import write_bidsignore
from bids_eegfmri.derivatives.names import (
    KINDS,
    entity_text,
    log_folder,
    relative_path,
    sidecar_path,
    source_entities,
)
from bids_eegfmri.entities import entities_of
from bids_eegfmri.errors import InputError, OutputError
from bids_eegfmri.settings import Settings

if TYPE_CHECKING:
    import mne
    import pandas as pd

    from bids_eegfmri.derivatives.tfr import Tfr

NAME = "bids-eegfmri"
FORMAT_VERSION = 1
LIBRARIES = (
    *("dipy", "matplotlib", "mne", "nibabel", "niimath", "nilearn", "nipype", "numpy"),
    *("pandas", "pyamg", "pybids", "pybv", "scikit-learn", "scipy"),
)
TEXT_COLUMNS = (
    "trial_type",
    "condition",
    "component",
    "channel",
    "task",
    "session",
    "run",
    "region",
    "eeg_region",
    "fmri_region",
)


@dataclass(frozen=True)
class Output:
    """A file found in the derivatives."""

    path: Path
    entities: dict[str, str]

    @property
    def name(self) -> str:
        """The run, or the runs combined, that it comes from."""
        return entity_text(source_entities(self.entities))

    def table(self) -> "pd.DataFrame":
        from bids_eegfmri.tables import read_table  # pandas would slow every refusal of a command

        return read_table(self.path, text=TEXT_COLUMNS).reset_index(drop=True)

    def evokeds(self) -> list["mne.Evoked"]:
        """FIF holds Latin-1, so MNE stores a name's other characters as numbered references."""
        import mne

        found = list(mne.read_evokeds(self.path, verbose="error"))
        for evoked in found:
            evoked.comment = re.sub(r"&#(\d+);", lambda code: chr(int(code[1])), evoked.comment)
        return found

    def tfrs(self) -> list["Tfr"]:
        from bids_eegfmri.derivatives import tfr

        return tfr.read(self.path)

    def sidecar(self) -> dict[str, Any]:
        path = sidecar_path(self.path)
        try:
            return dict(json.loads(path.read_text("utf-8"))) if path.exists() else {}
        except (ValueError, TypeError) as error:
            raise InputError(f"{path.name} is damaged ({error}). Compute it again.") from None


@cache
def versions() -> dict[str, str]:
    ours = {NAME: __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in LIBRARIES}


def check_ours(root: Path) -> None:
    """Refuse a folder that holds another dataset, or one that a later release wrote."""
    path = root / "dataset_description.json"
    if not path.exists():
        return
    try:
        description = json.loads(path.read_text("utf-8"))
        maker, version = description["GeneratedBy"][0]["Name"], description["FormatVersion"]
    except (OSError, ValueError, LookupError, TypeError):
        maker, version = None, 0
    if maker != NAME:
        raise OutputError(f"{root} already holds another dataset. Choose a folder of its own.")
    if version > FORMAT_VERSION:
        raise OutputError(f"{root} has format {version}, from a later release. Upgrade {NAME}.")


def describe(root: Path, bids_dir: Path) -> None:
    """Write the files that make the folder a BIDS derivative."""
    description = {
        "Name": f"{NAME} derivatives",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": NAME, "Version": __version__}],
        "DatasetLinks": {"raw": bids_dir.as_uri()},
        "FormatVersion": FORMAT_VERSION,
    }
    write_text(root / "dataset_description.json", json_text(description))
    write_bidsignore(root)


def participants(root: Path) -> list[str]:
    """Return everyone who has outputs, or was tried."""
    folders = [*root.glob("sub-*"), *root.glob("logs/sub-*")]
    return sorted({folder.name[4:] for folder in folders if folder.is_dir()})


def find(root: Path, participant: str | None, kind: str, **wanted: str) -> list[Output]:
    """Return a participant's outputs of one kind, or the group's, with the entities wanted."""
    found = []
    top = root / (f"sub-{participant}" if participant else "group")
    for path in sorted(top.rglob(f"*_{KINDS[kind].ending}")):
        entities = entities_of(path.name)
        if path != root / relative_path(kind, entities) or not wanted.items() <= entities.items():
            continue
        desc = entities.get("desc")
        rivals = {row.desc for row in KINDS.values() if row.ending == KINDS[kind].ending}
        if desc == KINDS[kind].desc or desc not in rivals:
            found.append(Output(path, entities))
    # Combined echoes have a second name, and must not count twice.
    return [o for o in found if "echo" not in o.entities or "SameAs" not in o.sidecar()]


def save_invocation(root: Path, participant: str | None, command: str, settings: Settings) -> None:
    content = {"Command": command, "Settings": settings, "Versions": versions()}
    write_text(log_folder(root, participant) / "invocation.json", json_text(content))


def load_invocation(root: Path, participant: str | None) -> dict[str, Any]:
    """Return the command, settings and versions of the last job for a participant or the group."""
    path = log_folder(root, participant) / "invocation.json"
    return dict(json.loads(path.read_text("utf-8"))) if path.exists() else {}
