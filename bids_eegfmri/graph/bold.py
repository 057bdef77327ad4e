"""The BOLD branch of a participant's graph."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from bids_eegfmri.dataset import DataFile, Participant, read_bold
from bids_eegfmri.dataset.fmriprep import find_fmriprep
from bids_eegfmri.errors import InputError
from bids_eegfmri.fmri import template
from bids_eegfmri.graph.plan import Handle, Plan
from bids_eegfmri.graph.steps.anatomy import prepare_anatomy
from bids_eegfmri.graph.steps.fmriprep import adopt_fmriprep
from bids_eegfmri.graph.steps.model import prepare_model, write_confounds
from bids_eegfmri.graph.steps.preprocessing import place_runs, realign_run, resample_run
from bids_eegfmri.graph.steps.task import check_contrasts, choose_contrasts, combine_runs, fit_task
from bids_eegfmri.settings import Settings

Group = tuple[dict[str, str], list[str]]
"""The entities that some runs share, and their names."""

REPEATS = ("run", "dir")  # Runs that differ only in these repeat one measurement.


def add_bold(
    plan: Plan,
    participant: Participant,
    settings: Settings,
    timings: Mapping[str, Handle],
    fmriprep: Path | None,
) -> dict[str, Handle]:
    """Add all steps on images, and return each BOLD run's ``Model`` by the run's name."""
    bolds = _bolds(participant)
    if not bolds:
        return {}
    memory = {name: _memory_gb(bold, settings) for name, bold in bolds.items()}
    if fmriprep:
        prepared = {
            name: plan.add(
                adopt_fmriprep,
                bold.entities,
                "fMRIPrep's images",
                mem_gb=2 * memory[name],
                bold=bold,
                files=find_fmriprep(fmriprep, bold),
                dummy_scans=settings.bold.dummy_scans,
            )
            for name, bold in bolds.items()
        }
    else:
        prepared = _add_preprocessing(plan, participant, settings, memory)
    models = {}
    for run in (run for run in participant.runs if run.bold):
        ready, timing = prepared[run.name], timings[run.name]
        table = plan.add(
            write_confounds,
            run.entities,
            "Confounds",
            bold=run.bold,
            run=ready,
            timing=timing.optional,
        )
        models[run.name] = plan.add(
            prepare_model,
            run.entities,
            "BOLD model",
            mem_gb=memory[run.name],
            files=run,
            run=ready,
            table=table,
            timing=timing,
            settings=settings.glm,
        )
    _add_tests(plan, participant, settings, models)
    return models


def add_anatomy(plan: Plan, participant: Participant) -> Handle | None:
    """Return the participant's ``Anatomy``, adding its step if that is not yet in the plan."""
    if not participant.t1w:
        return None
    t1w, *others = participant.t1w
    for name, step in plan.steps.items():
        if step.function is prepare_anatomy:
            return Handle(name)
    return plan.add(prepare_anatomy, t1w.entities, "Anatomy", t1w=t1w, others=len(others))


def task_results(plan: Plan, entities: Mapping[str, str]) -> Handle | None:
    """Return the ``Tested`` of a BOLD run, or of combined runs, after ``add_bold``."""
    for name, step in plan.steps.items():
        if step.function in (fit_task, combine_runs) and step.entities == entities:
            return Handle(name)
    return None


def combinable(participant: Participant) -> list[Group]:
    """Return the sets of two or more BOLD runs that are combined by fixed effects."""
    bolds = _bolds(participant).values()
    return [
        (entities, names)
        for entities, names in _grouped(bolds, lambda key: key not in REPEATS)
        # A run without a number already has the name that the combination would take.
        if len(names) > 1 and all(bold.entities != entities for bold in bolds)
    ]


def _add_preprocessing(
    plan: Plan, participant: Participant, settings: Settings, memory: Mapping[str, float]
) -> dict[str, Handle]:
    bolds, prepared = _bolds(participant), {}
    anatomy = step.optional if (step := add_anatomy(plan, participant)) else None
    realigned = {
        name: plan.add(
            realign_run,
            bold.entities,
            "Head motion",
            mem_gb=memory[name],
            bold=bold,
            dummy_scans=settings.bold.dummy_scans,
            in_plane=settings.bold.motion == "in-plane",
        )
        for name, bold in bolds.items()
    }
    for session, names in _grouped(bolds.values(), lambda key: key in ("sub", "ses")):
        placements = plan.add(
            place_runs,
            session,
            "BOLD registration",
            runs={name: realigned[name].optional for name in names},
            anatomy=anatomy,
            has_t1w=bool(participant.t1w),
            has_fieldmaps=participant.has_fieldmaps,
            resolution_mm=settings.bold.resolution_mm,
            in_plane=settings.bold.motion == "in-plane",
        )
        for name in names:
            prepared[name] = plan.add(
                resample_run,
                bolds[name].entities,
                "BOLD resampling",
                mem_gb=memory[name],
                bold=bolds[name],
                realigned=realigned[name],
                placements=placements,
                anatomy=anatomy,
                settings=settings.bold,
            )
    return prepared


def _add_tests(
    plan: Plan, participant: Participant, settings: Settings, models: Mapping[str, Handle]
) -> None:
    bolds, glm, inference = _bolds(participant), settings.glm, settings.inference
    tasks: dict[str, Handle] = {}
    for entities, names in _grouped(bolds.values(), lambda key: key in ("sub", "task")):
        own = [models[name].optional for name in names]
        task = plan.add(choose_contrasts, entities, "Contrasts", models=own, settings=glm)
        tasks |= dict.fromkeys(names, task)
    tested = {
        name: plan.add(
            fit_task,
            bold.entities,
            "Task GLM",
            model=models[name],
            task=tasks[name],
            inference=inference,
        ).optional
        for name, bold in bolds.items()
    }
    combined = [
        plan.add(
            combine_runs,
            entities,
            "Task GLM over runs",
            entities=entities,
            runs=[tested[name] for name in names],
            task=tasks[names[0]],
            inference=inference,
        ).optional
        for entities, names in combinable(participant)
    ]
    if glm.contrasts or glm.modulators:
        plan.add(
            check_contrasts,
            {"sub": participant.label},
            "Check of the contrasts",
            tasks=list(dict.fromkeys(tasks.values())),
            results=[*tested.values(), *combined],
            settings=glm,
        )


def _bolds(participant: Participant) -> dict[str, DataFile]:
    return {run.name: run.bold for run in participant.runs if run.bold}


def _grouped(bolds: Iterable[DataFile], shared: Callable[[str], bool]) -> list[Group]:
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for bold in bolds:
        key = tuple(item for item in bold.entities.items() if shared(item[0]))
        groups.setdefault(key, []).append(bold.name)
    return [(dict(key), names) for key, names in groups.items()]


def _memory_gb(bold: DataFile, settings: Settings) -> float:
    """Allow for the series before and after resampling, and half as much again."""
    try:
        *shape, volumes = read_bold(bold, verify=False).shape
    except InputError:
        return 1.0  # The step itself says what is wrong.
    voxels = np.prod(shape) + np.prod(template.grid(settings.bold.resolution_mm).shape)
    return float(0.5 + 1.5 * 4 * voxels * volumes / 1e9)
