"""A participant's graph. The EEG and BOLD branches start side by side and meet in the timing."""

from typing import Any

from bids_eegfmri.dataset import Participant, Run
from bids_eegfmri.graph.bold import add_bold
from bids_eegfmri.graph.job import Job
from bids_eegfmri.graph.joint import add_eeg_analysis, add_fusion
from bids_eegfmri.graph.plan import Handle, Plan
from bids_eegfmri.graph.sources import add_sources
from bids_eegfmri.graph.steps.cleaning import clean_run
from bids_eegfmri.graph.steps.report import report
from bids_eegfmri.graph.steps.timing import eeg_events, relate_clocks
from bids_eegfmri.settings import Settings
from bids_eegfmri.settings.eeg import EegSettings


def plan_participant(participant: Participant, settings: Settings, job: Job) -> Plan:
    plan = Plan(participant.label)
    cleaned: dict[str, Handle] = {}
    timings: dict[str, Handle] = {}
    for run in participant.runs:
        if run.eeg:
            events = plan.add(eeg_events, run.eeg.entities, "EEG events", **_tables(run, settings))
            cleaned[run.name] = plan.add(
                clean_run,
                run.eeg.entities,
                "EEG cleaning",
                mem_gb=2.0,
                eeg=run.eeg,
                bold=run.bold,
                events=events.optional,
                settings=_for_scan(settings.eeg, run.eeg.scan),
                seed=settings.random_seed,
            )
        timings[run.name] = plan.add(
            relate_clocks,
            run.entities,
            "Events and clocks",
            cleaned=cleaned[run.name].optional if run.name in cleaned else None,
            **_tables(run, settings),
        )
    models = add_bold(plan, participant, settings, timings, job.fmriprep_dir)
    analysed = add_eeg_analysis(plan, participant, settings, cleaned, timings)
    add_fusion(plan, participant, settings, analysed, cleaned, timings, models)
    add_sources(plan, participant, settings, cleaned, analysed.averaged)
    everything = [Handle(name).optional for name in plan.steps]
    plan.add(
        report,
        {"sub": participant.label},
        "Report",
        participant=participant.label,
        settings=settings,
        after=everything,
    )
    return plan


def _for_scan(settings: EegSettings, scan: tuple[int, int] | None) -> EegSettings:
    if scan is None:
        return settings
    volumes = settings.volumes.model_copy(update={"scan": scan[0]})
    return settings.model_copy(update={"volumes": volumes})


def _tables(run: Run, settings: Settings) -> dict[str, Any]:
    """Arguments of a step that reads events. The paths are there for the cache to watch."""
    return {"run": run, "settings": settings.events, "tables": [f.events for f in run.files]}
