"""The BOLD branch of a participant's graph."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from bids_eegfmri.dataset import DataFile, Participant
from bids_eegfmri.dataset.fmriprep import find_fmriprep
from bids_eegfmri.entities import Group, grouped
from bids_eegfmri.graph import memory
from bids_eegfmri.graph.plan import Handle, Plan
from bids_eegfmri.settings import Settings

ANATOMY = "anatomy.prepare_anatomy"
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
    if fmriprep:
        found = {name: find_fmriprep(fmriprep, bold) for name, bold in bolds.items()}
        sizes = {name: memory.of_fmriprep(files) for name, files in found.items()}
        prepared = {
            name: plan.add(
                "fmriprep.adopt_fmriprep",
                bold.entities,
                "fMRIPrep's images",
                mem_gb=sizes[name].resampling_gb,
                bold=bold,
                files=found[name],
                dummy_scans=settings.bold.dummy_scans,
            )
            for name, bold in bolds.items()
        }
    else:
        resolution_mm = settings.bold.resolution_mm
        sizes = {name: memory.of_bold(bold, resolution_mm) for name, bold in bolds.items()}
        prepared = _add_preprocessing(plan, participant, settings, sizes)
    models = {}
    for run in (run for run in participant.runs if run.bold):
        ready, timing = prepared[run.name], timings[run.name]
        table = plan.add(
            "model.write_confounds",
            run.entities,
            "Confounds",
            bold=run.bold,
            run=ready,
            timing=timing.optional,
        )
        models[run.name] = plan.add(
            "model.prepare_model",
            run.entities,
            "BOLD model",
            mem_gb=sizes[run.name].model_gb,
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
    return plan.find(ANATOMY, t1w.entities) or plan.add(
        ANATOMY, t1w.entities, "Anatomy", mem_gb=memory.anatomy_gb(t1w), t1w=t1w, others=len(others)
    )


def task_results(plan: Plan, entities: Mapping[str, str]) -> Handle | None:
    """Return the ``Tested`` of a BOLD run, or of combined runs, after ``add_bold``."""
    return plan.find("task.fit_task", entities) or plan.find("task.combine_runs", entities)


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
    plan: Plan, participant: Participant, settings: Settings, sizes: Mapping[str, memory.Series]
) -> dict[str, Handle]:
    bolds, prepared = _bolds(participant), {}
    anatomy = step.optional if (step := add_anatomy(plan, participant)) else None
    realigned = {
        name: plan.add(
            "preprocessing.realign_run",
            bold.entities,
            "Head motion",
            mem_gb=sizes[name].motion_gb,
            divisible=True,
            bold=bold,
            dummy_scans=settings.bold.dummy_scans,
            in_plane=settings.bold.motion == "in-plane",
        )
        for name, bold in bolds.items()
    }
    for session, names in _grouped(bolds.values(), lambda key: key in ("sub", "ses")):
        placements = plan.add(
            "preprocessing.place_runs",
            session,
            "BOLD registration",
            mem_gb=plan.mem_gb(anatomy),
            runs={name: realigned[name].optional for name in names},
            anatomy=anatomy,
            has_t1w=bool(participant.t1w),
            has_fieldmaps=participant.has_fieldmaps,
            resolution_mm=settings.bold.resolution_mm,
            in_plane=settings.bold.motion == "in-plane",
        )
        for name in names:
            prepared[name] = plan.add(
                "preprocessing.resample_run",
                bolds[name].entities,
                "BOLD resampling",
                mem_gb=sizes[name].resampling_gb,
                divisible=True,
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
        task = plan.add("task.choose_contrasts", entities, "Contrasts", models=own, settings=glm)
        tasks |= dict.fromkeys(names, task)
    tested = {
        name: plan.add(
            "task.fit_task",
            bold.entities,
            "Task GLM",
            mem_gb=plan.mem_gb(models[name]),
            model=models[name],
            task=tasks[name],
            inference=inference,
        ).optional
        for name, bold in bolds.items()
    }
    combined = [
        plan.add(
            "task.combine_runs",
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
            "task.check_contrasts",
            {"sub": participant.label},
            "Check of the contrasts",
            tasks=list(dict.fromkeys(tasks.values())),
            results=[*tested.values(), *combined],
            settings=glm,
        )


def _bolds(participant: Participant) -> dict[str, DataFile]:
    return {run.name: run.bold for run in participant.runs if run.bold}


def _grouped(bolds: Iterable[DataFile], shared: Callable[[str], bool]) -> list[Group]:
    return grouped({bold.name: bold.entities for bold in bolds}, shared)
