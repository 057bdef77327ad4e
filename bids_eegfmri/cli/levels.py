"""Running the level that was asked for.

Libraries are imported late: after the thread limits are set, and after the checks that can
refuse a command at once.
"""

import logging
import os
import shlex
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bids_eegfmri.cli import machine, messages
from bids_eegfmri.cli.folders import check_folders, make_writable
from bids_eegfmri.cli.plugin import read_plugin
from bids_eegfmri.derivatives import folder
from bids_eegfmri.derivatives.lock import claimed
from bids_eegfmri.errors import InputError, MissingInputError, UsageError
from bids_eegfmri.pipeline.job import Job
from bids_eegfmri.settings import Settings
from bids_eegfmri.settings.recipes import load_settings

log = logging.getLogger(__name__)
NEEDED_NEXT = ("bids_eegfmri.dataset.recordings", "bids_eegfmri.pipeline.participant")


def run(arguments: Namespace, argv: Sequence[str]) -> int:
    flags = {"bold.dummy_scans": arguments.dummy_scans, "random_seed": arguments.random_seed}
    assignments = [f"{key}={value}" for key, value in flags.items() if value is not None]
    settings = load_settings(arguments.workflow, [*arguments.set, *assignments])
    job = _job(arguments, argv)
    check_folders(job.bids_dir, job.output_dir, job.work_dir, job.fmriprep_dir)
    folder.check_ours(job.output_dir)
    machine.prepare_libraries(job.omp_nthreads)
    with messages.to_terminal(arguments.verbose):
        if settings.regions.atlas and not arguments.reports_only:
            _check_atlas(settings)
        if arguments.analysis_level == "group":
            return _group(arguments, settings, job)
        if arguments.reports_only:
            return _reports(arguments, job)
        return _participants(arguments, settings, job)


def _check_atlas(settings: Settings) -> None:
    """A faulty atlas would fail every map, and only after all the preprocessing."""
    for path in filter(None, (settings.regions.atlas, settings.regions.names)):
        if not path.is_file():
            raise MissingInputError(f"regions.atlas needs {path}, but there is no such file.")

    from bids_eegfmri.fmri.anatomy import atlases

    try:
        atlases.load(settings.regions)
    except InputError as error:
        raise UsageError(f"regions.atlas: {error}") from None


def _participants(arguments: Namespace, settings: Settings, job: Job) -> int:
    from bids_eegfmri.dataset.find import find_participants, read_filters
    from bids_eegfmri.dataset.layout import Selection

    filters = read_filters(arguments.bids_filter_file) if arguments.bids_filter_file else {}
    selection = Selection(
        arguments.participant_label, arguments.session_label, arguments.task_id, filters
    )
    found = find_participants(
        job.bids_dir,
        selection,
        settings,
        validate=not arguments.skip_bids_validation,
        meanwhile=NEEDED_NEXT if job.nprocs > 1 else (),
    )
    if idle := [f"sub-{person.label}" for person in found if not person.runs]:
        log.warning("No EEG or BOLD run to process for %s.", ", ".join(idle))
    if misnamed := [name for person in found for name in person.misnamed]:
        shown = ", ".join(misnamed[:5]) + (", …" if len(misnamed) > 5 else "")
        log.warning(
            "%d files are not named as BIDS asks, and may go unused: %s", len(misnamed), shown
        )
    chosen = [person for person in found if person.runs]
    labels = [person.label for person in chosen]
    if arguments.marks:
        from bids_eegfmri.cli.marks import load_marks

        job = replace(job, marks=load_marks(arguments.marks.resolve(), chosen, settings, job))

    from bids_eegfmri.engine.workflow import check_plugin
    from bids_eegfmri.pipeline.participant import run_participants

    check_plugin(job)
    machine.spare_numba()
    if arguments.dry_run:
        from bids_eegfmri.pipeline.dry_run import describe_plans

        describe_plans(chosen, settings, job)
        return 0
    with _logged(job, settings, labels) as log_file:
        if not job.plugin:
            cores = f"{job.nprocs} cores" if job.nprocs > 1 else "1 core"
            log.info("Using %s and %d MB of memory", cores, job.mem_mb)
        succeeded = run_participants(chosen, settings, job)
        if not succeeded:
            log.error("Some steps failed; the log has the details: %s", log_file)
        _point_to_reports(job.output_dir, labels)
    return 0 if succeeded else 1


def _reports(arguments: Namespace, job: Job) -> int:
    labels = _processed(arguments, job)
    if arguments.dry_run:
        log.info("Reports would be rebuilt for: %s", ", ".join(labels))
        return 0
    make_writable(job.output_dir)
    machine.shelter_libraries(job.work_dir)

    from bids_eegfmri.report.participant import write_participant_report

    for label in labels:
        write_participant_report(job.output_dir, label)
    _point_to_reports(job.output_dir, labels)
    return 0


def _group(arguments: Namespace, settings: Settings, job: Job) -> int:
    from bids_eegfmri.dataset.find import check_dataset

    expected = check_dataset(job.bids_dir, validate=not arguments.skip_bids_validation)
    labels = _processed(arguments, job, expected)

    from bids_eegfmri.engine.workflow import check_plugin
    from bids_eegfmri.pipeline.group.wiring import plan_group, run_group

    check_plugin(job)
    absent = sorted({*(arguments.participant_label or expected)} - {*labels})
    plan = plan_group(labels, absent, arguments.session_label, arguments.task_id, settings, job)
    if arguments.dry_run:
        log.info("The group would be: %s", ", ".join(labels))
        return 0
    succeeded = True
    make_writable(job.output_dir)
    machine.shelter_libraries(job.work_dir)

    from bids_eegfmri.report.group import write_group_report

    if not arguments.reports_only:
        with _logged(job, settings, [None]):
            succeeded = run_group(plan, job, all_tasks=not arguments.task_id)
    write_group_report(job.output_dir)
    log.info("Report: %s", job.output_dir / "group.html")
    return 0 if succeeded else 1


def _processed(arguments: Namespace, job: Job, others: Sequence[str] = ()) -> list[str]:
    """Return those asked for who have results. ``others`` may be asked for and have none."""
    from bids_eegfmri.dataset.find import choose

    if not (present := folder.participants(job.output_dir)):
        raise MissingInputError(
            f"{job.output_dir} holds no results. Run the participant level first."
        )
    wanted = arguments.participant_label
    known = [label for label in wanted if label in present or label not in others]
    return choose(known or wanted, present, job.output_dir)


def _job(arguments: Namespace, argv: Sequence[str]) -> Job:
    nprocs = arguments.nprocs or machine.cores()
    plugin = arguments.use_plugin and read_plugin(arguments.use_plugin)
    return Job(
        bids_dir=arguments.bids_dir.resolve(),
        output_dir=arguments.output_dir.resolve(),
        work_dir=(arguments.work_dir or arguments.output_dir / "work").resolve(),
        nprocs=nprocs,
        # A cluster's nodes are not bound by the cores of the one that hands out the steps.
        omp_nthreads=arguments.omp_nthreads if plugin else min(arguments.omp_nthreads, nprocs),
        mem_mb=arguments.mem_mb or int(0.9 * machine.memory_mb()),
        fmriprep_dir=arguments.derivatives and arguments.derivatives.resolve(),
        plugin=plugin,
        stop_on_first_crash=arguments.stop_on_first_crash,
        write_graph=arguments.write_graph,
        command=shlex.join(["bids-eegfmri", *argv]),
    )


@contextmanager
def _logged(job: Job, settings: Settings, labels: Sequence[str | None]) -> Iterator[Path]:
    """Open the output folder, note how the job was called, and keep a log while it runs."""
    make_writable(job.output_dir)
    make_writable(job.work_dir)
    machine.shelter_libraries(job.work_dir)
    path = job.output_dir / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}.log"
    with claimed(path.parent, labels), claimed(job.work_dir, labels), messages.to_file(path):
        folder.describe(job.output_dir, job.bids_dir)
        for label in labels:
            folder.save_invocation(job.output_dir, label, job.command, settings)
        log.debug("%s\n%s", job.command, folder.versions())
        yield path


def _point_to_reports(root: Path, labels: Sequence[str]) -> None:
    if len(labels) == 1:
        log.info("Report: %s", root / f"sub-{labels[0]}.html")
    else:
        log.info("Reports of %d participants: %s", len(labels), root / "sub-*.html")
