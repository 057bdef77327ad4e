"""A participant's graph. The EEG and BOLD branches start side by side and meet in the timing."""

from typing import Any

from bids_eegfmri.dataset import Participant, Run
from bids_eegfmri.graph import memory
from bids_eegfmri.graph.bold import add_bold
from bids_eegfmri.graph.job import Job
from bids_eegfmri.graph.joint import add_eeg_analysis, add_fusion
from bids_eegfmri.graph.plan import Handle, Plan
from bids_eegfmri.graph.sources import add_sources
from bids_eegfmri.settings import Settings
from bids_eegfmri.settings.eeg import EegSettings


def plan_participant(participant: Participant, settings: Settings, job: Job) -> Plan:
    plan = Plan(participant.label)
    cleaned: dict[str, Handle] = {}
    timings: dict[str, Handle] = {}
    for run in participant.runs:
        if run.eeg:
            events = plan.add(
                "timing.eeg_events", run.eeg.entities, "EEG events", **_tables(run, settings)
            )
            cleaned[run.name] = plan.add(
                "cleaning.clean_run",
                run.eeg.entities,
                "EEG cleaning",
                mem_gb=memory.cleaning_gb(run.eeg, settings.eeg.rate_hz),
                eeg=run.eeg,
                bold=run.bold,
                events=events.optional,
                settings=_for_scan(settings.eeg, run.eeg.scan),
                seed=settings.random_seed,
            )
        timings[run.name] = plan.add(
            "timing.relate_clocks",
            run.entities,
            "Events and clocks",
            cleaned=cleaned[run.name].optional if run.name in cleaned else None,
            **_tables(run, settings),
        )
    models = add_bold(plan, participant, settings, timings, job.fmriprep_dir)
    analysed = add_eeg_analysis(plan, participant, settings, cleaned, timings)
    add_fusion(plan, participant, settings, analysed, timings, models)
    add_sources(plan, participant, settings, cleaned, analysed.averaged)
    _add_report(plan, settings)
    return plan


def _add_report(plan: Plan, settings: Settings) -> None:
    """Two steps draw the figures, since by then nothing else is left to keep a core busy."""
    everything = [Handle(name).ended for name in plan.steps]
    subject = {"sub": plan.participant}
    common: dict[str, Any] = {"settings": settings, "after": everything}
    drawn = [
        plan.add(function, subject, title, participant=plan.participant, **common).optional
        for function, title in (
            ("report.images_for_report", "Figures of images"),
            ("report.signals_for_report", "Figures of signals"),
        )
    ]
    plan.add("report.report", subject, "Report", participant=plan.participant, drawn=drawn)


def _for_scan(settings: EegSettings, scan: tuple[int, int] | None) -> EegSettings:
    if scan is None:
        return settings
    volumes = settings.volumes.model_copy(update={"scan": scan[0]})
    return settings.model_copy(update={"volumes": volumes})


def _tables(run: Run, settings: Settings) -> dict[str, Any]:
    """Arguments of a step that reads events. The paths are there for the cache to watch."""
    return {"run": run, "settings": settings.events, "tables": [f.events for f in run.files]}
