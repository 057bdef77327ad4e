"""The participant level: plan each person's steps, clear what is stale, run, and report."""

import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from bids_eegfmri.dataset import Participant
from bids_eegfmri.derivatives.atomic import PARTIAL, write_text
from bids_eegfmri.derivatives.records import Record, load_records, unfinished_mark
from bids_eegfmri.engine import workflow
from bids_eegfmri.engine.plan import Plan
from bids_eegfmri.engine.progress import Progress
from bids_eegfmri.errors import UserError
from bids_eegfmri.pipeline.job import Job
from bids_eegfmri.pipeline.wiring import plan_participant
from bids_eegfmri.settings import Settings

log = logging.getLogger(__name__)


def run_participants(participants: Sequence[Participant], settings: Settings, job: Job) -> bool:
    """Process everyone, and return whether every step succeeded."""
    plans = [plan_participant(participant, settings, job) for participant in participants]
    for participant, plan in zip(participants, plans, strict=True):
        write_text(unfinished_mark(job.output_dir, plan.participant), f"{job.command}\n")
        _clear_stale(participant, plan, job)
    graph = workflow.build(plans, job)
    last = {next(reversed(plan.steps)): plan.participant for plan in plans}

    def close(record: Record) -> None:
        if record.name in last:
            unfinished_mark(job.output_dir, last[record.name]).unlink(missing_ok=True)

    with Progress(sum(len(plan.steps) for plan in plans), close) as progress:
        try:
            workflow.run(graph, job, progress)
        except UserError as error:
            from bids_eegfmri.report.participant import write_participant_report

            log.error("%s", error)
            for plan in plans:
                write_participant_report(job.output_dir, plan.participant)
            return False
    return not progress.failed


def _clear_stale(participant: Participant, plan: Plan, job: Job) -> None:
    """Remove results of earlier jobs that this one replaces without writing them again.

    Those are the ones made from a run that is now processed anew, or is gone from the dataset.
    Results of runs that are merely not selected this time stay.
    """
    root = job.output_dir
    selected = {part.uri for run in participant.runs for file in run.files for part in file.files}
    for record in load_records(root, plan.participant):
        paths = [job.bids_dir / uri.removeprefix("bids:raw:") for uri in record.sources]
        gone = not all(path.exists() or path.is_symlink() for path in paths)
        if record.name not in plan.steps and (gone or selected.intersection(record.sources)):
            record.remove(root)
    for folder in (Path(f"sub-{plan.participant}"), Path("logs", f"sub-{plan.participant}")):
        for leftover in list((root / folder).rglob(f"{PARTIAL}*")):
            shutil.rmtree(leftover, ignore_errors=True)
