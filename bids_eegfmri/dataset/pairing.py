"""Deciding which EEG and BOLD files were recorded together."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bids_eegfmri.dataset.files import DataFile, Run
from bids_eegfmri.dataset.schedule import Schedule
from bids_eegfmri.entities import comparable
from bids_eegfmri.errors import UsageError
from bids_eegfmri.settings.dataset import PairingSettings

NO_SCAN = re.compile(r"no(scan|f?mri?|epi)|out(side|ofscanner)?$|outside|off$|eegonly", re.I)
OVERRIDE = "pairing.pairs overrides this."
APART = (
    "Not paired with {}: by acq_time in scans.tsv they were not recorded together. If those times "
    "are wrong, set pairing.use_acq_time=false."
)


def pair(
    eegs: Sequence[DataFile],
    bolds: Sequence[DataFile],
    settings: PairingSettings,
    combine_echoes: bool = True,
) -> tuple[Run, ...]:
    """Pair one participant's files: as the user says, then exactly, then where nothing conflicts.

    The last kind of pair is made only when it is the one possible choice for both files.
    """
    matches = _Matches(_one_per_run(bolds, combine_echoes), Schedule(settings.use_acq_time))
    for eeg in eegs:
        if eeg.name in settings.pairs:
            matches.as_given(eeg, settings.pairs[eeg.name])
    others = [eeg for eeg in eegs if eeg.name not in settings.pairs]
    matches.by_elimination([eeg for eeg in others if not matches.exactly(eeg)])
    return tuple(sorted(_with_distinct_names(matches.finished()), key=lambda run: run.name))


class _Matches:
    def __init__(self, bolds: Sequence[DataFile], schedule: Schedule) -> None:
        self.bolds = bolds
        self.free = list(self.bolds)
        self.schedule = schedule
        self.runs: list[Run] = []

    def finished(self) -> list[Run]:
        return self.runs + [Run(None, bold) for bold in self.free]

    def as_given(self, eeg: DataFile, name: str) -> None:
        free = {file.name: bold for bold in self.free for file in bold.files}
        if name == "none":
            self.runs.append(Run(eeg, None))
        elif name in free:
            self._join(eeg, free[name], f"pairing.pairs joins it with the EEG {eeg.name}.")
        else:
            raise UsageError(
                f"pairing.pairs: {name} is not among the BOLD runs left to pair "
                f"({', '.join(free) or 'none'})."
            )

    def exactly(self, eeg: DataFile) -> bool:
        """Settle a recording that has a namesake or was made without scanning; else say no."""
        same = [b for b in self.free if comparable(b.entities) == comparable(eeg.entities)]
        if same and self.schedule.forbids(eeg, same[0], self.bolds):
            self.runs.append(Run(eeg, None, APART.format(same[0].name)))
        elif same:
            self._join(eeg, same[0])
        elif NO_SCAN.match(eeg.entities.get("acq", "")):
            self.runs.append(Run(eeg, None))
        else:
            return False
        return True

    def by_elimination(self, eegs: Sequence[DataFile]) -> None:
        named = [[bold for bold in self.free if _compatible(eeg, bold)] for eeg in eegs]
        options = [self._by_time(eeg, bolds) for eeg, bolds in zip(eegs, named, strict=True)]
        for eeg, by_name, fitting in zip(eegs, named, options, strict=True):
            uncontested = all(sum(bold in other for other in options) == 1 for bold in fitting)
            if uncontested and len(fitting) == 1:
                remark = f"Paired with the EEG {eeg.name}, the only fit. {OVERRIDE}"
                self._join(eeg, fitting[0], remark)
            elif uncontested and (ordered := self.schedule.held_by(eeg, fitting)):
                self._spread(eeg, ordered)
            elif fitting:
                names = " or ".join(bold.name for bold in fitting)
                doubt = f"Not paired: the names leave open whether it goes with {names}."
                self.runs.append(Run(eeg, None, f"{doubt} {OVERRIDE}"))
            else:
                self.runs.append(Run(eeg, None, APART.format(by_name[0].name) if by_name else ""))

    def _by_time(self, eeg: DataFile, bolds: list[DataFile]) -> list[DataFile]:
        during = [bold for bold in bolds if self.schedule.overlap(eeg, bold)]
        return during or [b for b in bolds if not self.schedule.forbids(eeg, b, self.bolds)]

    def _spread(self, eeg: DataFile, bolds: Sequence[DataFile]) -> None:
        """Let one recording stand for each run that it spans, under that run's name."""
        for number, bold in enumerate(bolds, 1):
            part = replace(eeg, entities=bold.entities, scan=(number, len(bolds)))
            self._join(part, bold, f"Taken to be scan {number} of {len(bolds)} in {eeg.path.name}.")

    def _join(self, eeg: DataFile, bold: DataFile, remark: str = "") -> None:
        self.free.remove(bold)
        self.runs.append(Run(eeg, bold, remark))


def _compatible(eeg: DataFile, bold: DataFile) -> bool:
    ours, theirs = comparable(eeg.entities), comparable(bold.entities)
    # Each modality describes its own acquisition, so acq- labels need not agree.
    shared = (ours.keys() & theirs.keys() | {"ses", "task"}) - {"acq"}
    return all(ours.get(key) == theirs.get(key) for key in shared)


def _one_per_run(bolds: Sequence[DataFile], combine: bool) -> list[DataFile]:
    """Let the middle one of a run's echoes stand for them all."""
    series = defaultdict(list)
    for bold in bolds:
        series[tuple(item for item in bold.entities.items() if item[0] != "echo")].append(bold)
    runs = []
    for shared, files in series.items():
        middle = files[len(files) // 2]
        echoes = tuple(file for file in files if "echo" in file.entities)
        if combine and len({echo.name for echo in echoes}) == len(echoes) > 1:
            runs.append(replace(middle, entities=dict(shared), echoes=echoes))
        else:
            runs += [file for file in files if file.name == middle.name]
    return runs


def _with_distinct_names(runs: list[Run]) -> list[Run]:
    """Outputs are named after their sources, so two sources of one name would overwrite them."""
    for kind in ("eeg", "bold"):
        seen: dict[str, DataFile] = {}
        for file in filter(None, (getattr(run, kind) for run in runs)):
            if (twin := seen.setdefault(file.name, file)) is not file:
                raise UsageError(
                    f"{twin.path.name} and {file.path.name} are the same run. Remove one, or "
                    'choose an "extension" in --bids-filter-file.'
                )
    return runs
