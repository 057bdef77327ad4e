"""Deciding from their names which EEG and BOLD files were recorded together."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from bids_eegfmri.dataset.files import DataFile, Run
from bids_eegfmri.errors import UsageError

NO_SCAN = re.compile(r"no(scan|f?mri?|epi)|out(side|ofscanner)?$|outside|off$|eegonly", re.I)
OVERRIDE = "pairing.pairs overrides this."


def comparable(entities: Mapping[str, str]) -> dict[str, str]:
    """Spell indices one way, so that ``run-1`` is ``run-01``."""
    return {
        key: str(int(value)) if key in ("run", "echo") and value.isdecimal() else value
        for key, value in entities.items()
    }


def pair(
    eegs: Sequence[DataFile], bolds: Sequence[DataFile], given: Mapping[str, str]
) -> tuple[Run, ...]:
    """Pair one participant's files: as the user says, then exactly, then where nothing conflicts.

    The last kind of pair is made only when it is the one possible choice for both files.
    """
    echo_remarks = _one_echo_each(bolds)
    free = {bold.name: bold for bold in bolds if bold.name in echo_remarks}
    runs: list[Run] = []

    def join(eeg: DataFile, bold: DataFile, remark: str = "") -> None:
        runs.append(Run(eeg, free.pop(bold.name), f"{remark} {echo_remarks[bold.name]}".strip()))

    for eeg in (eeg for eeg in eegs if eeg.name in given):
        if given[eeg.name] == "none":
            runs.append(Run(eeg, None, "pairing.pairs keeps this EEG apart."))
        elif given[eeg.name] in free:
            join(eeg, free[given[eeg.name]], f"pairing.pairs joins it with the EEG {eeg.name}.")
        else:
            raise UsageError(
                f"pairing.pairs: {given[eeg.name]} is not among the BOLD runs left to pair "
                f"({', '.join(free) or 'none'})."
            )
    waiting = []
    for eeg in (eeg for eeg in eegs if eeg.name not in given):
        same = [b for b in free.values() if comparable(b.entities) == comparable(eeg.entities)]
        if same:
            join(eeg, same[0])
        elif NO_SCAN.match(eeg.entities.get("acq", "")):
            runs.append(Run(eeg, None))
        else:
            waiting.append(eeg)
    options = [[bold for bold in free.values() if _compatible(eeg, bold)] for eeg in waiting]
    for eeg, fitting in zip(waiting, options, strict=True):
        if len(fitting) == 1 and sum(fitting[0] in other for other in options) == 1:
            join(eeg, fitting[0], f"Paired with the EEG {eeg.name}, the only fit. {OVERRIDE}")
        else:
            names = " or ".join(bold.name for bold in fitting)
            doubt = f"Not paired: the names leave open whether it goes with {names}. {OVERRIDE}"
            runs.append(Run(eeg, None, doubt if fitting else ""))
    runs += [Run(None, bold, echo_remarks[name]) for name, bold in free.items()]
    return tuple(sorted(_with_distinct_names(runs), key=lambda run: run.name))


def _compatible(eeg: DataFile, bold: DataFile) -> bool:
    ours, theirs = comparable(eeg.entities), comparable(bold.entities)
    # Each modality describes its own acquisition, so acq- labels need not agree.
    shared = (ours.keys() & theirs.keys() | {"ses", "task"}) - {"acq"}
    return all(ours.get(key) == theirs.get(key) for key in shared)


def _one_echo_each(bolds: Sequence[DataFile]) -> dict[str, str]:
    """Name the files to process, each with a remark where it stands for several echoes."""
    series = defaultdict(list)
    for bold in bolds:
        series[tuple(item for item in bold.entities.items() if item[0] != "echo")].append(bold)
    remarks = {}
    for echoes in series.values():
        middle = echoes[len(echoes) // 2 if len(echoes) > 2 else -1]
        remarks[middle.name] = (
            f"Of {len(echoes)} echoes only echo {middle.entities['echo']} is preprocessed here. "
            "To use them all, run fMRIPrep and pass --derivatives."
            if len(echoes) > 1 and "echo" in middle.entities
            else ""
        )
    return remarks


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
