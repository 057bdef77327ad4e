"""The group's report."""

from dataclasses import replace
from pathlib import Path

from bids_eegfmri.derivatives.records import Record, load_records
from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.report import group_figures as figures
from bids_eegfmri.report import maps, oscillations, sleep, sources
from bids_eegfmri.report.blocks import Link, section
from bids_eegfmri.report.page import Chapter, Page, Summary, remarks, write_page
from bids_eegfmri.report.viewer import viewer_of


def write_group_report(root: Path) -> None:
    records = sorted(load_records(root, None), key=lambda record: record.order)
    study = Results(root, {}, {""}, records=[r for r in records if not r.entities])
    names = sorted({record.entities["task"] for record in records if record.entities})
    tasks = [_task(root, name, records) for name in names]
    chapters = [
        Chapter(
            "study", "Study quality", [section("Runs", study, figures.quality)], errors=study.errors
        )
    ]
    summaries = [_study_summary(study)]
    for task in tasks:
        sections = [
            section("Participants", task, figures.exclusions),
            section("EEG", task, figures.grand_averages, figures.mean_az, figures.components),
            section("Task maps", task, figures.coverage, maps.task_maps),
            section("Oscillations", task, oscillations.group_time_frequency, oscillations.lags),
            section("Sleep", task, sleep.mean_waves, sleep.correlations),
            section("EEG-informed maps", task, maps.informed_maps),
            section("Mean EEG sources", task, sources.beamformer),
        ]
        chapters.append(
            Chapter(
                task.name, task.name, sections, task.verdict, task.errors, remarks(task.records)
            )
        )
        found = [f"BOLD, {maps.headline(output)}" for output in maps.in_order(task, "clusters")]
        found += [
            f"EEG: a grand average of {len(output.sidecar()['Participants'])} participants"
            for output in task.outputs("group_evoked")[:1]
        ]
        summaries.append(
            Summary(
                Link(task.name, f"#{task.name}"), task.verdict, task.errors + task.warnings, found
            )
        )
    shown = {
        f"{task.name}: {output.entities['contrast']}": (output, maps.background_of(output, task))
        for task in tasks
        for output in maps.in_order(task, "statmap", stat="z")
    }
    viewer = viewer_of(shown, [output for task in tasks for output in task.outputs("atlas")])
    write_page(Page("Group", summaries, chapters, viewer, records), root, None)


def _task(root: Path, task: str, records: list[Record]) -> Results:
    """A task's outputs are named after it, some with an ``acq-`` label as well."""
    own = [_told_apart(record) for record in records if record.entities.get("task") == task]
    files = (Path(file).name for record in own for file in record.files)
    acquisitions = {"_".join(file.split("_")[:2]) for file in files if "_acq-" in file}
    return Results(root, {"task": task}, {f"task-{task}", *acquisitions}, records=own)


def _told_apart(record: Record) -> Record:
    """A failure is told under its step's title, which all contrasts share."""
    contrast = record.entities.get("contrast")
    return replace(record, title=f"{record.title} of {contrast}") if contrast else record


def _study_summary(study: Results) -> Summary:
    link = Link("All runs", "#study")
    if not (output := study.output("study_quality")):
        return Summary(link, "failed", study.errors or ["The group level has not been run."], [])
    runs = output.table()
    counts = runs["verdict"].value_counts()
    reasons = [
        f'{counts[v]} of {len(runs)} runs have the verdict "{v}".'
        for v in ("failed", "check")
        if v in counts
    ]
    if outliers := runs["outliers"].count():
        reasons.append(f"{outliers} of {len(runs)} runs are outliers in some figure.")
    found = [f"{runs['participant_id'].nunique()} participants, {len(runs)} runs"]
    return Summary(link, "check" if reasons else "good", reasons, found)
