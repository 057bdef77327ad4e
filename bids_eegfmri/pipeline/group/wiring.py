"""The group level. It reads whatever the derivatives hold now, so nothing of it is reused."""

import logging
import math
import shutil
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib

from bids_eegfmri.dataset.find import choose
from bids_eegfmri.dataset.people import read_people
from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.derivatives.records import load_records, unfinished_mark
from bids_eegfmri.engine import workflow
from bids_eegfmri.engine.plan import SMALL_GB, Plan
from bids_eegfmri.engine.progress import Progress
from bids_eegfmri.errors import InputError, NoMatchError, UsageError, UserError
from bids_eegfmri.group import maps
from bids_eegfmri.group.cohort import Cohort, Files
from bids_eegfmri.group.differences import Naming
from bids_eegfmri.group.screening import check_rules
from bids_eegfmri.pipeline.group import steps
from bids_eegfmri.pipeline.job import Job
from bids_eegfmri.pipeline.memory import BRAIN_SHARE, VALUE_GB
from bids_eegfmri.settings import Settings

log = logging.getLogger(__name__)

STACK_COPIES = 3  # of everyone's brain voxels
VOLUME_COPIES = 40  # of one map, for a test's results and their labels
EEG_GB = 0.01  # for each participant's averages, or power and coherence


def plan_group(
    labels: Sequence[str],
    absent: Sequence[str],
    sessions: Sequence[str],
    tasks: Sequence[str],
    settings: Settings,
    job: Job,
) -> Plan:
    """``absent`` are in the dataset but were not processed. Nothing is written yet."""
    group = settings.group
    check_rules(group)
    try:
        people = read_people(job.bids_dir, [*group.covariates, *filter(None, [group.between])])
    except InputError as error:
        raise UsageError(f"group.covariates, group.between: {error}") from None
    unwanted = [label.removeprefix("sub-") for label in group.exclude]
    choose(unwanted, [*labels, *absent], job.output_dir)
    excluded = dict.fromkeys(absent, "was not processed")
    stopped = [label for label in labels if unfinished_mark(job.output_dir, label).exists()]
    excluded |= dict.fromkeys(stopped, "has a job that was stopped or still runs")
    excluded |= dict.fromkeys(unwanted, "is listed in group.exclude")

    plan, seed = Plan(""), settings.random_seed
    figures = plan.add(steps.study_quality, {}, "Study quality")(labels=labels).result
    candidates = [label for label in labels if label not in excluded]
    eeg_gb = SMALL_GB + EEG_GB * len(candidates)
    for task in _tasks(job.output_dir, labels, sessions, tasks):
        own = {"task": task}
        cohort = plan.add(steps.choose_members, own, "Participants")(
            task=task,
            labels=labels,
            excluded=excluded,
            sessions=sessions,
            people=people.astype(object).where(people.notna(), None).to_dict(),
            figures=figures,
            settings=group,
            regions=settings.regions,
        ).result
        widest = Cohort(job.output_dir, task, candidates, people, group, sessions)
        gathered = _add_maps(plan, widest, cohort, seed)
        analysed = [
            plan.add(step, own, title, eeg_gb)(cohort=cohort, seed=seed).optional
            for step, title in (
                (steps.grand_averages, "Grand averages"),
                (steps.time_frequency, "Time and frequency"),
            )
        ]
        analysed.append(plan.add(steps.summaries, own, "Summaries", eeg_gb)(cohort=cohort).optional)
        plan.add(steps.list_exclusions, own, "Exclusions")(
            cohort=cohort, gathered=gathered, analysed=analysed
        )
    return plan


def _add_maps(plan: Plan, widest: Cohort, cohort: Cohort, seed: int) -> list[steps.Gathered | None]:
    """Add every test that ``widest`` allows, which holds all who may turn out to enter."""
    settings, gathered, taken = widest.settings, [], set()
    people = widest.people.reindex(widest.members).dropna()
    suffixes = [design.suffix for design in maps.designs_for(people, settings)]
    pairings = ["", maps.paired_suffix(settings)] if settings.sessions else [""]

    def entities(naming: Naming) -> dict[str, str]:
        return {"task": widest.task, "contrast": naming.label}

    for contrast, files in maps.by_contrast(maps.effects_of(widest)).items():
        mem_gb = _maps_gb(files)
        for pairing in pairings:
            named = Naming(contrast).joined(pairing)
            for label in (named.joined(suffix).label for suffix in suffixes):
                if label in taken:
                    raise UsageError(
                        f"Two group tests would be written as {label}. Rename a contrast, or a "
                        "column or a group of participants.tsv."
                    )
                taken.add(label)
            sample = plan.add(steps.gather_maps, entities(named), "Reading the maps", mem_gb)(
                cohort=cohort, contrast=contrast, paired=bool(pairing)
            )
            gathered.append(sample.optional)
            for suffix in suffixes:
                plan.add(steps.run_map_test, entities(named.joined(suffix)), "Group test", mem_gb)(
                    gathered=sample.result, suffix=suffix, seed=seed
                )
    return gathered


def _maps_gb(files: Files) -> float:
    """A file that cannot be read gets a small share; the step itself says what is wrong."""
    try:
        voxels = max(math.prod(nib.load(own[0].path).shape) for own in files.values())
    except Exception:
        return SMALL_GB
    return SMALL_GB + (STACK_COPIES * BRAIN_SHARE * len(files) + VOLUME_COPIES) * voxels * VALUE_GB


def run_group(plan: Plan, job: Job, *, all_tasks: bool) -> bool:
    """Replace the results of the plan's tasks, or of all, and return whether every step succeeded.

    A step without a record is never reused. Its work folder, which may hold everyone's maps, is
    therefore of no use afterwards.
    """
    planned = {step.entities.get("task") for step in plan.steps.values()}
    for record in load_records(job.output_dir, None):
        if all_tasks or record.entities.get("task") in planned:
            record.remove(job.output_dir)
    graph = workflow.build([plan], job)
    with Progress(len(plan.steps)) as progress:
        try:
            workflow.run(graph, job, progress)
        except UserError as error:
            log.error("%s", error)
            return False
        finally:
            shutil.rmtree(workflow.folder_of(plan, job), ignore_errors=True)
    return not progress.failed


def _tasks(
    root: Path, labels: Sequence[str], sessions: Sequence[str], wanted: Sequence[str]
) -> list[str]:
    seen = [record.entities for label in labels for record in load_records(root, label)]
    seen += [
        o.entities for x in labels for kind in ("statmap", "evoked") for o in find(root, x, kind)
    ]
    present = {
        e["task"] for e in seen if "task" in e and (not sessions or e.get("ses") in sessions)
    }
    if not (tasks := sorted(present.intersection(wanted or present))):
        raise NoMatchError(f"{root} has no results that match the options given.")
    return tasks
