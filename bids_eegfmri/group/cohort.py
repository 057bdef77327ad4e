"""Who enters an analysis of one task, with which files, and why anyone else does not."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bids_eegfmri.derivatives.folder import Output, find
from bids_eegfmri.derivatives.records import Record, load_records
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.group import GroupSettings
from bids_eegfmri.settings.regions import RegionsSettings

Files = dict[str, list[Output]]
"""By participant."""

# These may differ: they describe one person's files, or are compared one contrast at a time.
PERSONAL = (
    "bold.dummy_scans",
    "bold.on_t1w",
    "eeg.heartbeats.corrected",
    "eeg.volumes.",
    "glm.contrasts",
)
SCANNED = "scan"


@dataclass
class Cohort:
    root: Path
    task: str
    members: list[str]
    people: pd.DataFrame
    """``participants.tsv`` by label."""
    settings: GroupSettings
    sessions: Sequence[str] = ()
    """Only these, if any."""
    notes: list[Note] = field(default_factory=list)
    left_out: list[tuple[str, str, str]] = field(default_factory=list)
    """Participant, analysis and reason."""
    regions: RegionsSettings = field(default_factory=RegionsSettings)

    @cached_property
    def records(self) -> dict[str, list[Record]]:
        return {label: load_records(self.root, label) for label in self.members}

    def __getstate__(self) -> dict[str, Any]:
        """Everyone's records are large, and can be read again."""
        return {key: value for key, value in vars(self).items() if key != "records"}

    def leave_out(self, label: str, analysis: str, reason: str) -> None:
        self.left_out.append((f"sub-{label}", analysis, reason))

    def files(self, kind: str, **wanted: str) -> Files:
        """Return everyone's outputs of this task, for those who have any."""
        found = {
            label: [
                output
                for output in find(self.root, label, kind, task=self.task, **wanted)
                if not self.sessions or output.entities.get("ses") in self.sessions
            ]
            for label in self.members
        }
        return {label: outputs for label, outputs in found.items() if outputs}

    def uris(self, files: Files) -> list[str]:
        paths = (output.path for outputs in files.values() for output in outputs)
        return [f"bids::{path.relative_to(self.root).as_posix()}" for path in paths]

    def note_absent(self, files: Files, analysis: str) -> None:
        for label in self.members:
            if label not in files:
                self.leave_out(label, analysis, self._why_absent(label))

    def most_alike(
        self, files: Files, analysis: str, what: str, describe: Callable[[Output], Hashable]
    ) -> Files:
        """Keep those whose files all agree with the majority in something that must agree."""
        kinds = {label: {describe(o) for o in outputs} for label, outputs in files.items()}
        votes = Counter(kind for own in kinds.values() for kind in sorted(own, key=str))
        usual = max(votes, key=votes.__getitem__, default=None)
        for label, own in kinds.items():
            if other := own - {usual}:
                self.leave_out(label, analysis, f"its {what} is {other.pop()}, and not {usual}")
        return {label: files[label] for label, own in kinds.items() if own == {usual}}

    def same_settings(self, files: Files, analysis: str, relevant: tuple[str, ...]) -> Files:
        """Compare the settings whose names start with one of ``relevant``."""
        used = {o.path: self._settings_of(label, o) for label in files for o in files[label]}
        names = {name for values in used.values() for name in values}
        for name in sorted(
            n for n in names if n.startswith(relevant) and not n.startswith(PERSONAL)
        ):
            values = {path: json.dumps(own[name]) for path, own in used.items() if name in own}
            if len(set(values.values())) < 2:
                continue
            if self.settings.mixed_settings == "allow":
                by_value = defaultdict(list)
                for label, outputs in files.items():
                    for value in {values[o.path] for o in outputs if o.path in values}:
                        by_value[value].append(f"sub-{label}")
                listed = "; ".join(f"{v} for {', '.join(who)}" for v, who in by_value.items())
                self.notes.append(Note("warning", f"{analysis} mixes values of {name}: {listed}."))
            else:
                filled = defaultdict(lambda: "unknown", values)
                files = self.most_alike(files, analysis, name, _by_path(filled))
        return files

    def _settings_of(self, label: str, output: Output) -> dict[str, Any]:
        name = output.path.relative_to(self.root).as_posix()
        return next((r.settings for r in self.records[label] if name in r.files), {})

    def _why_absent(self, label: str) -> str:
        records = [r for r in self.records[label] if r.entities.get("task", self.task) == self.task]
        return next(filter(None, (record.failure for record in records)), "has no such result")


def _by_path(values: Mapping[Path, str]) -> Callable[[Output], str]:
    return lambda output: values[output.path]


def setup_of(output: Output) -> str:
    """Name how the EEG was recorded. Runs without scanning are never pooled with scanned ones."""
    return (
        SCANNED if output.sidecar().get("Scanning", True) else output.entities.get("acq", "noscan")
    )


def without_repeats(outputs: Sequence[Output]) -> list[Output]:
    """Drop a run's own result where a combined one holds it."""
    runs = {o.path: set(o.sidecar().get("Runs") or [o.name]) for o in outputs}
    return [o for o in outputs if not any(runs[o.path] < other for other in runs.values())]


def weights(outputs: Sequence[Output]) -> list[float]:
    """Weigh sessions equally, and the results within each session equally."""
    counts = Counter(output.entities.get("ses") for output in outputs)
    return [1 / (len(counts) * counts[output.entities.get("ses")]) for output in outputs]


def split(files: Files, keys: Callable[[Output], Iterable[str]]) -> dict[str, Files]:
    """Sort everyone's outputs under each of their keys, such as their contrast."""
    groups: dict[str, Files] = {}
    for label, outputs in files.items():
        for output in outputs:
            for key in keys(output):
                groups.setdefault(key, {}).setdefault(label, []).append(output)
    return {
        key: {label: without_repeats(outputs) for label, outputs in groups[key].items()}
        for key in sorted(groups)
    }
