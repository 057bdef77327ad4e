"""The part of a participant's graph that locates EEG sources and compares them with fMRI."""

from collections.abc import Mapping
from typing import Any

from bids_eegfmri.dataset import Participant, Run
from bids_eegfmri.dataset.electrodes import with_coordsystems
from bids_eegfmri.graph import memory
from bids_eegfmri.graph.bold import add_anatomy, combinable, task_results
from bids_eegfmri.graph.joint import eeg_repeats
from bids_eegfmri.graph.plan import Handle, Plan
from bids_eegfmri.settings import Settings


def add_sources(
    plan: Plan,
    participant: Participant,
    settings: Settings,
    cleaned: Mapping[str, Handle],
    averaged: Mapping[str, Handle],
) -> None:
    """Add the head model, and the sources of each run and of repeated runs, after ``add_bold``."""
    eegs = {run.name: run.eeg for run in participant.runs if run.eeg}
    if settings.sources.method == "none" or not eegs:
        return
    subject, anatomy = {"sub": participant.label}, add_anatomy(plan, participant)
    head = plan.add(
        "head_model.find_head",
        subject,
        "Scalp and skull",
        mem_gb=max(plan.mem_gb(anatomy), memory.HEAD_MODEL_GB),
        subject=subject,
        t1w=participant.t1w[0] if participant.t1w else None,
        anatomy=anatomy and anatomy.optional,
    )
    caps = {
        name: plan.add(
            "head_model.place_electrodes",
            eeg.entities,
            "Electrodes",
            eeg=eeg,
            tables=with_coordsystems(eeg.electrodes),
            head=head,
        )
        for name, eeg in eegs.items()
    }
    fields = plan.add(
        "head_model.solve_head",
        subject,
        "Head model",
        mem_gb=memory.HEAD_MODEL_GB,
        head=head,
        caps=[cap.optional for cap in caps.values()],
        model=settings.sources.head_model,
        skull_ratio=settings.sources.skull_ratio,
    )
    for run in participant.runs:
        if run.eeg:
            inputs = [(averaged[run.name], cleaned[run.name], caps[run.name])]
            maps = _fmri_results(plan, participant, [run])
            _add_inverse(plan, run.eeg.entities, inputs, fields, maps, settings)
    for shared, names in eeg_repeats(participant):
        runs = [run for run in participant.runs if run.name in names]
        # A run without a number already has the name that the combination would take.
        if len(runs) > 1 and all(eegs[run.name].entities != shared for run in runs):
            inputs = [
                (averaged[run.name].optional, cleaned[run.name].optional, caps[run.name].optional)
                for run in runs
            ]
            maps = _fmri_results(plan, participant, runs)
            _add_inverse(plan, shared, inputs, fields, maps, settings)


def _add_inverse(
    plan: Plan,
    entities: dict[str, str],
    inputs: list[tuple[Handle, Handle, Handle]],
    fields: Handle,
    maps: Handle | None,
    settings: Settings,
) -> None:
    over = " over runs" if len(inputs) > 1 else ""
    common: dict[str, Any] = {"entities": entities, "settings": settings.sources}
    located = plan.add(
        "sources.locate_sources",
        entities,
        f"EEG sources{over}",
        mem_gb=memory.together([memory.HEAD_MODEL_GB, *(plan.mem_gb(run[0]) for run in inputs)]),
        runs=inputs,
        fields=fields,
        fmri=maps if settings.sources.method == "dipoles" else None,
        evoked=settings.evoked,
        **common,
    )
    if maps:
        title = f"EEG sources against fMRI{over}"
        plan.add(
            "concordance.compare_with_fmri", entities, title, located=located, fmri=maps, **common
        )


def _fmri_results(plan: Plan, participant: Participant, runs: list[Run]) -> Handle | None:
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
    return found and found.optional
