"""The BOLD branch of a participant's graph."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bids_eegfmri.dataset import DataFile, Participant
from bids_eegfmri.dataset.fmriprep import find_fmriprep
from bids_eegfmri.deferred import modules
from bids_eegfmri.engine.plan import SMALL_GB, Node, Plan
from bids_eegfmri.entities import Group, grouped
from bids_eegfmri.pipeline import memory
from bids_eegfmri.pipeline.bold.corrections import add_distortion
from bids_eegfmri.pipeline.results import Timing
from bids_eegfmri.settings import Settings

if TYPE_CHECKING:
    from bids_eegfmri.fmri.anatomy.t1w import Anatomy
    from bids_eegfmri.fmri.preprocessing.passes import Realigned
    from bids_eegfmri.fusion.regressors import EegCourse
    from bids_eegfmri.pipeline.bold import anatomy, fmriprep, model, preprocessing, regions, task
    from bids_eegfmri.pipeline.bold.images import Preprocessed
else:
    anatomy, fmriprep, model, preprocessing, regions, task = modules(
        __package__, "anatomy fmriprep model preprocessing regions task"
    )

REPEATS = ("run", "dir")  # Runs that differ only in these repeat one measurement.


def add_preprocessing(
    plan: Plan, participant: Participant, settings: Settings, folder: Path | None
) -> dict[str, tuple[Node[Preprocessed], memory.Series]]:
    """Return each run's images and their size, by its name. ``folder`` is fMRIPrep's."""
    if not folder:
        return _add_own(plan, participant, settings) if _bolds(participant) else {}
    prepared = {}
    for name, bold in _bolds(participant).items():
        size = memory.of_fmriprep(files := find_fmriprep(folder, bold))
        step = plan.add(
            fmriprep.adopt_fmriprep, bold.entities, "fMRIPrep's images", size.resampling_gb
        )
        prepared[name] = (
            step(
                bold=bold,
                files=files,
                dummy_scans=settings.bold.dummy_scans,
                on_t1w=settings.bold.on_t1w,
            ),
            size,
        )
    return prepared


def add_models(
    plan: Plan,
    participant: Participant,
    settings: Settings,
    prepared: Mapping[str, tuple[Node[Preprocessed], memory.Series]],
    timings: Mapping[str, Node[Timing]],
    vigilance: Mapping[str, Node[EegCourse]],
) -> dict[str, Node[model.Model]]:
    """Add each run's model and the task's tests, and return the models by the run's name."""
    models = {}
    for run in participant.runs:
        if run.bold:
            (ready, size), timing = prepared[run.name], timings[run.name]
            table = plan.add(model.write_confounds, run.entities, "Confounds")(
                bold=run.bold,
                run=ready.result,
                timing=timing.optional,
                vigilance=vigilance[run.name].optional if run.eeg else None,
            )
            models[run.name] = plan.add(
                model.prepare_model, run.entities, "BOLD model", size.model_gb
            )(
                files=run,
                run=ready.result,
                table=table.result,
                timing=timing.result,
                settings=settings.glm,
                regions=settings.regions,
            )
    if models:
        subject = {"sub": participant.label}
        plan.add(regions.write_atlas, subject, "Atlas")(
            subject=subject,
            runs=[ready.optional for ready, _ in prepared.values()],
            settings=settings.regions,
        )
        _add_tests(plan, participant, settings, models)
    return models


def add_anatomy(plan: Plan, participant: Participant) -> Node[Anatomy] | None:
    """Return the participant's anatomy, adding its step if that is not yet in the plan."""
    if not participant.t1w:
        return None
    t1w, *others = participant.t1w
    if found := plan.find(anatomy.prepare_anatomy, t1w.entities):
        return found
    mem_gb = memory.anatomy_gb(t1w)
    step = plan.add(anatomy.prepare_anatomy, t1w.entities, "Anatomy", mem_gb, length=20)
    return step(t1w=t1w, others=len(others))


def head_motion(plan: Plan, entities: Mapping[str, str]) -> Realigned | Preprocessed | None:
    """Return what stands for a run's motion, from the first step that knows it."""
    if own := plan.find(preprocessing.realign_run, entities):
        return own.optional
    adopted = plan.find(fmriprep.adopt_fmriprep, entities)
    return adopted.optional if adopted else None


def task_results(plan: Plan, entities: Mapping[str, str]) -> Node[task.Tested] | None:
    """Return the tests of a BOLD run, or of combined runs, after ``add_models``."""
    return plan.find(task.fit_task, entities) or plan.find(task.combine_runs, entities)


def _add_own(
    plan: Plan, participant: Participant, settings: Settings
) -> dict[str, tuple[Node[Preprocessed], memory.Series]]:
    bolds, own, prepared = _bolds(participant), settings.bold, {}
    sizes = {name: memory.of_bold(bold, own.resolution_mm) for name, bold in bolds.items()}
    head, in_plane = add_anatomy(plan, participant), own.motion == "in-plane"
    t1w, head_gb = (head.optional, head.mem_gb) if head else (None, SMALL_GB)
    realigned = {
        name: plan.add(
            preprocessing.realign_run, bold.entities, "Head motion", sizes[name].motion_gb, length=8
        )(bold=bold, dummy_scans=own.dummy_scans, in_plane=in_plane)
        for name, bold in bolds.items()
    }
    realigned = add_distortion(plan, participant, realigned, head, own)
    for session, names in _grouped(bolds.values(), lambda key: key in ("sub", "ses")):
        placed = plan.add(preprocessing.place_runs, session, "BOLD registration", head_gb)(
            runs={name: realigned[name].optional for name in names},
            anatomy=t1w,
            has_t1w=bool(participant.t1w),
            resolution_mm=own.resolution_mm,
            in_plane=in_plane,
        ).result
        for name in names:
            bold, moved, mem_gb = bolds[name], realigned[name].result, sizes[name].resampling_gb
            resampled = plan.add(
                preprocessing.resample_run, bold.entities, "BOLD resampling", mem_gb, length=12
            )(bold=bold, realigned=moved, placements=placed, anatomy=t1w, settings=own)
            prepared[name] = resampled, sizes[name]
    return prepared


def _add_tests(
    plan: Plan,
    participant: Participant,
    settings: Settings,
    models: Mapping[str, Node[model.Model]],
) -> None:
    bolds, glm, inference = _bolds(participant), settings.glm, settings.inference
    tasks: dict[str, task.TaskContrasts] = {}
    for entities, names in _grouped(bolds.values(), lambda key: key in ("sub", "task")):
        own = [models[name].optional for name in names]
        chosen = plan.add(task.choose_contrasts, entities, "Contrasts")(models=own, settings=glm)
        tasks |= dict.fromkeys(names, chosen.result)
    tested = {
        name: plan.add(task.fit_task, bold.entities, "Task GLM", models[name].mem_gb)(
            model=models[name].result, task=tasks[name], inference=inference
        ).optional
        for name, bold in bolds.items()
    }
    combined = [
        plan.add(task.combine_runs, entities, "Task GLM over runs")(
            entities=entities,
            runs=[tested[name] for name in names],
            task=tasks[names[0]],
            inference=inference,
        ).optional
        for entities, names in combinable(participant)
    ]
    if glm.contrasts or glm.modulators:
        plan.add(task.check_contrasts, {"sub": participant.label}, "Check of the contrasts")(
            tasks=list(dict.fromkeys(tasks.values())),
            results=[*tested.values(), *combined],
            settings=glm,
        )


def combinable(participant: Participant) -> list[Group]:
    """Return the sets of two or more BOLD runs that are combined by fixed effects."""
    bolds = _bolds(participant).values()
    return [
        (entities, names)
        for entities, names in _grouped(bolds, lambda key: key not in REPEATS)
        # A run without a number already has the name that the combination would take.
        if len(names) > 1 and all(bold.entities != entities for bold in bolds)
    ]


def _bolds(participant: Participant) -> dict[str, DataFile]:
    return {run.name: run.bold for run in participant.runs if run.bold}


def _grouped(bolds: Iterable[DataFile], shared: Callable[[str], bool]) -> list[Group]:
    return grouped({bold.name: bold.entities for bold in bolds}, shared)
