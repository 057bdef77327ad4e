"""A participant's derivatives, sorted by the run that they come from."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bids_eegfmri.derivatives.folder import Output, find
from bids_eegfmri.derivatives.names import entity_text
from bids_eegfmri.derivatives.records import Record, load_records

RUN_STEP = "_relate_clocks"  # every run has this step once, and it is given the run's files

Verdict = Literal["good", "check", "failed"]


@dataclass
class Results:
    """What bears one name: a run, runs combined, or the anatomy."""

    root: Path
    entities: dict[str, str]
    names: set[str]
    """A run has two where its EEG and BOLD files are named differently."""
    is_run: bool = False
    records: list[Record] = field(default_factory=list)
    shared: list[Record] = field(default_factory=list)
    """Steps that a run has in common with others, such as the anatomy."""
    listing: dict[str, list[Output]] = field(default_factory=dict)
    """The participant's outputs by kind, filled as they are asked for."""

    @property
    def name(self) -> str:
        return entity_text(self.entities)

    def everyone(self, kind: str) -> list[Output]:
        """Return the whole participant's outputs of a kind."""
        if kind not in self.listing:
            self.listing[kind] = find(self.root, self.entities.get("sub"), kind)
        return self.listing[kind]

    def outputs(self, kind: str, **wanted: str) -> list[Output]:
        own = (output for output in self.everyone(kind) if output.name in self.names)
        return [output for output in own if wanted.items() <= output.entities.items()]

    def output(self, kind: str, **wanted: str) -> Output | None:
        return next(iter(self.outputs(kind, **wanted)), None)

    def content(self, kind: str) -> dict[str, Any]:
        """Return a JSON output; empty where there is none."""
        return output.sidecar() if (output := self.output(kind)) else {}

    @property
    def errors(self) -> list[str]:
        return [text for record in self.records + self.shared if (text := record.failure)]

    @property
    def warnings(self) -> list[str]:
        notes = (note for record in self.records + self.shared for note in record.notes)
        return list(dict.fromkeys(note.text for note in notes if note.level == "warning"))

    @property
    def verdict(self) -> Verdict:
        return "failed" if self.errors else "check" if self.warnings else "good"


def results_of(root: Path, participant: str) -> list[Results]:
    """Return the runs, and then whatever else has steps or outputs under a name of its own."""
    records = [r for r in load_records(root, participant) if not r.name.endswith("_report")]
    listing: dict[str, list[Output]] = {}
    found = []
    for record in sorted(records, key=lambda record: entity_text(record.entities)):
        if record.name.endswith(RUN_STEP):
            found.append(
                Results(
                    root,
                    record.entities,
                    {entity_text(record.entities), *record.runs},
                    True,
                    listing=listing,
                )
            )
    runs, others = list(found), []
    for record in records:
        name = entity_text(record.entities)
        owner = next((results for results in found if name in results.names), None)
        if owner is None:
            found.append(owner := Results(root, record.entities, {name}, listing=listing))
        owner.records.append(record)
        if not owner.is_run:
            others.append(record)
    for run in runs:
        used = {uri for record in run.records for uri in record.sources}
        run.shared = [record for record in others if _serves(record, run, used)]
    return runs + sorted(found[len(runs) :], key=lambda results: results.name)


def _serves(record: Record, run: Results, used: set[str]) -> bool:
    if "task" not in record.entities:
        return bool(record.sources) and set(record.sources) <= used
    own = next(own.sources for own in run.records if own.name.endswith(RUN_STEP))
    return not set(own).isdisjoint(record.sources)
