"""The part of a participant's graph that locates EEG sources and compares them with fMRI."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bids_eegfmri.dataset import Participant, Run
from bids_eegfmri.dataset.electrodes import with_coordsystems
from bids_eegfmri.deferred import modules
from bids_eegfmri.engine.plan import Node, Plan
from bids_eegfmri.pipeline import memory
from bids_eegfmri.pipeline.bold.wiring import add_anatomy, combinable, task_results
from bids_eegfmri.pipeline.eeg_analysis.wiring import eeg_repeats
from bids_eegfmri.pipeline.results import CleanedRun
from bids_eegfmri.settings import Settings
from bids_eegfmri.settings.epilepsy import AVERAGING

if TYPE_CHECKING:
    from bids_eegfmri.pipeline.bold.task import Tested
    from bids_eegfmri.pipeline.eeg_analysis.evoked import Averaged
    from bids_eegfmri.pipeline.sources import concordance, head_model, inverse
else:
    concordance, head_model, inverse = modules(__package__, "concordance head_model inverse")


def add_sources(
    plan: Plan,
    participant: Participant,
    settings: Settings,
    cleaned: Mapping[str, Node[CleanedRun]],
    averaged: Mapping[str, Node[Averaged | None]],
    discharges: Node[Tested] | None = None,
) -> None:
    """Add the head model, and the sources of each run and of repeated runs, after the BOLD's.

    In epilepsy the averages are those of the discharges, and ``discharges`` are their maps.
    """
    eegs, own = {run.name: run.eeg for run in participant.runs if run.eeg}, settings.sources
    if own.method == "none" or not averaged:
        return
    subject, anatomy = {"sub": participant.label}, add_anatomy(plan, participant)
    head_gb = max(anatomy.mem_gb if anatomy else 0, memory.HEAD_MODEL_GB)
    head = plan.add(head_model.find_head, subject, "Scalp and skull", head_gb, length=20)(
        subject=subject,
        t1w=participant.t1w[0] if participant.t1w else None,
        anatomy=anatomy.optional if anatomy else None,
    ).result
    caps = {
        name: plan.add(head_model.place_electrodes, eeg.entities, "Electrodes")(
            eeg=eeg, tables=with_coordsystems(eeg.electrodes), head=head
        )
        for name, eeg in eegs.items()
    }
    placed = [cap.optional for cap in caps.values()]
    fields = plan.add(head_model.solve_head, subject, "Head model", memory.HEAD_MODEL_GB)(
        head=head, caps=placed, model=own.head_model, skull_ratio=own.skull_ratio
    )

    def add_inverse(entities: dict[str, str], names: list[str]) -> None:
        over, epilepsy = " over runs" * (len(names) > 1), settings.epilepsy.enabled
        maps = _fmri_results(plan, participant, [r for r in participant.runs if r.name in names])
        if epilepsy:
            maps = discharges.optional if discharges else None
        mem_gb = memory.together([memory.HEAD_MODEL_GB, *(cleaned[n].mem_gb for n in names)])
        located = plan.add(inverse.locate_sources, entities, f"EEG sources{over}", mem_gb)(
            entities=entities,
            runs=[
                (averaged[n].optional, cleaned[n].optional, caps[n].optional)
                if over
                else (averaged[n].result, cleaned[n].result, caps[n].result)
                for n in names
            ],
            fields=fields.result,
            fmri=maps if own.method == "dipoles" else None,
            evoked=AVERAGING if epilepsy else settings.evoked,
            compare=not epilepsy,
            settings=own,
            regions=settings.regions,
        )
        if maps:
            plan.add(concordance.compare_with_fmri, entities, f"EEG sources against fMRI{over}")(
                entities=entities,
                located=located.result,
                fmri=maps,
                settings=own,
                regions=settings.regions,
            )

    for name, eeg in eegs.items():
        add_inverse(eeg.entities, [name])
    for shared, names in eeg_repeats(participant):
        # A run without a number already has the name that the combination would take.
        if len(names) > 1 and all(eegs[name].entities != shared for name in names):
            add_inverse(shared, names)


def _fmri_results(plan: Plan, participant: Participant, runs: list[Run]) -> Tested | None:
    """Choose the task's maps: those of the runs themselves, else their session's, else any."""
    own, wanted = {run.name for run in runs if run.bold}, runs[0].entities
    singles = [(run.entities, [run.name]) for run in participant.runs if run.bold]
    candidates = [
        (entities, set(names))
        for entities, names in (*combinable(participant), *singles)
        if entities.get("task") == wanted.get("task")
    ]
    if not candidates:
        return None
    entities, _ = max(
        candidates,
        key=lambda c: (c[1] == own, len(c[1] & own), c[0].get("ses") == wanted.get("ses")),
    )
    found = task_results(plan, entities)
    return found.optional if found else None
