"""The part of a participant's graph that analyses the cleaned EEG and joins it with the BOLD."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bids_eegfmri.dataset import DataFile, Participant
from bids_eegfmri.entities import Group, grouped
from bids_eegfmri.graph import memory
from bids_eegfmri.graph.bold import combinable
from bids_eegfmri.graph.plan import Handle, Plan
from bids_eegfmri.settings import Settings
from bids_eegfmri.settings.analysis import EvokedSettings


@dataclass(frozen=True)
class Analysed:
    """The steps whose results fusion needs, by the run's name."""

    averaged: dict[str, Handle] = field(default_factory=dict)
    trials: dict[str, Handle] = field(default_factory=dict)
    power: dict[str, Handle] = field(default_factory=dict)


def add_eeg_analysis(
    plan: Plan,
    participant: Participant,
    settings: Settings,
    cleaned: Mapping[str, Handle],
    timings: Mapping[str, Handle],
) -> Analysed:
    """Add evoked responses, single trials and band power."""
    analysed = Analysed()
    without_images: dict[str | None, list[str]] = {}
    evoked = _evoked_settings(plan, participant, settings.evoked, cleaned, timings)
    for run in participant.runs:
        if not run.eeg:
            continue
        entities, clean, timing = run.eeg.entities, cleaned[run.name], timings[run.name]
        mem_gb = plan.mem_gb(clean)  # no analysis holds more copies than the cleaning
        analysed.averaged[run.name] = plan.add(
            "evoked.average_run",
            entities,
            "Evoked responses",
            mem_gb=mem_gb,
            eeg=run.eeg,
            cleaned=clean,
            timing=timing,
            settings=evoked.get(entities.get("task"), settings.evoked),
        )
        analysed.power[run.name] = plan.add(
            "power.measure_power",
            entities,
            "Band power",
            mem_gb=mem_gb,
            eeg=run.eeg,
            cleaned=clean,
            timing=timing.optional,
            settings=settings.power,
        )
        if settings.power.transitions:
            plan.add(
                "transitions.trace_transitions",
                entities,
                "Traces at transitions",
                mem_gb=mem_gb,
                eeg=run.eeg,
                cleaned=clean,
                timing=timing,
                settings=settings.power,
            )
        if not run.bold:
            without_images.setdefault(entities.get("task"), []).append(run.name)

    for shared, names in eeg_repeats(participant):
        candidates = without_images.get(shared.get("task"), [])
        trials = _add_repeats(
            plan,
            shared,
            [analysed.averaged[name].optional for name in names],
            [analysed.averaged[name].optional for name in candidates if [name] != names],
            evoked.get(shared.get("task"), settings.evoked),
            settings,
        )
        analysed.trials.update(dict.fromkeys(names, trials))
    return analysed


def eeg_repeats(participant: Participant) -> list[Group]:
    """Return the sets of EEG runs that differ only in their number."""
    eegs = {run.name: run.eeg.entities for run in participant.runs if run.eeg}
    return grouped(eegs, lambda key: key != "run")


def _evoked_settings(
    plan: Plan,
    participant: Participant,
    settings: EvokedSettings,
    cleaned: Mapping[str, Handle],
    timings: Mapping[str, Handle],
) -> dict[str | None, Handle]:
    """Return each task's settings with the chosen electrode, where one is to be chosen."""
    tasks: dict[str | None, list[tuple[DataFile, Handle, Handle]]] = {}
    for run in participant.runs:
        if run.eeg and settings.electrode_by:
            own = run.eeg, cleaned[run.name].optional, timings[run.name].optional
            tasks.setdefault(run.eeg.entities.get("task"), []).append(own)
    return {
        task: plan.add(
            "electrode.choose_electrode",
            {"sub": participant.label} | ({"task": task} if task else {}),
            "Choice of electrode",
            mem_gb=max(plan.mem_gb(clean) for _, clean, _ in runs),
            runs=runs,
            settings=settings,
        )
        for task, runs in tasks.items()
    }


def _add_repeats(
    plan: Plan,
    entities: dict[str, str],
    runs: list[Handle],
    candidates: list[Handle],
    evoked: EvokedSettings | Handle,
    settings: Settings,
) -> Handle:
    """Add what is done once for runs that differ only in number; return the single trials.

    Whether a run was scanned shows only in its data, so the steps themselves sort that out.
    """
    mem_gb = memory.together(map(plan.mem_gb, runs))
    if len(runs) > 1:
        title = "Evoked responses over runs"
        plan.add(
            "pooling.pool_runs",
            entities,
            title,
            mem_gb=mem_gb,
            entities=entities,
            runs=runs,
            settings=evoked,
        )
    if candidates:
        plan.add(
            "pooling.compare_with_noscan",
            entities,
            "Scan against no scan",
            mem_gb=memory.together(map(plan.mem_gb, {*runs, *candidates})),
            entities=entities,
            runs=runs,
            candidates=candidates,
            settings=evoked,
        )
    return plan.add(
        "trials.single_trials",
        entities,
        "Single trials",
        mem_gb=mem_gb,
        entities=entities,
        runs=runs,
        evoked=evoked,
        settings=settings.trials,
        seed=settings.random_seed,
    )


def add_fusion(
    plan: Plan,
    participant: Participant,
    settings: Settings,
    analysed: Analysed,
    timings: Mapping[str, Handle],
    models: Mapping[str, Handle],
) -> None:
    """Add the EEG-informed maps of each run that has both modalities, and of such runs together."""
    fusion, fused = settings.fusion, {}
    if not (fusion.trials or fusion.power or fusion.components or fusion.events):
        return
    for run in participant.runs:
        if run.eeg and run.bold:
            fused[run.name] = plan.add(
                "fusion.fuse_run",
                run.entities,
                "EEG-informed GLM",
                mem_gb=plan.mem_gb(models[run.name]),
                eeg=run.eeg,
                model=models[run.name],
                timing=timings[run.name],
                trials=analysed.trials[run.name].optional,
                power=analysed.power[run.name].optional,
                components=settings.evoked.components,
                settings=fusion,
                inference=settings.inference,
            ).optional
    for entities, names in combinable(participant):
        if len(runs := [fused[name] for name in names if name in fused]) > 1:
            plan.add(
                "fusion.combine_fusion",
                entities,
                "EEG-informed GLM over runs",
                entities=entities,
                runs=runs,
                inference=settings.inference,
            )
