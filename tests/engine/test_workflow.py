"""The engine on toy steps: reuse, failures, parallel branches, and workers that die."""

import os
from pathlib import Path

import pytest

from bids_eegfmri.dataset import DataFile
from bids_eegfmri.deferred import Deferred
from bids_eegfmri.derivatives.records import load_records
from bids_eegfmri.engine import fingerprint, progress, slurm, workflow
from bids_eegfmri.engine.job import Job
from bids_eegfmri.engine.plan import Plan
from bids_eegfmri.engine.progress import Progress
from bids_eegfmri.errors import UserError
from tests.engine import toys
from tests.engine.toys import RUN


def execute(root, plan, **options):
    """Run a plan, and return the status of the steps that really ran."""
    job = Job(root, root / "out", root / "work", 2, 1, 8000, **options)
    before = {record.token for record in load_records(job.output_dir, "1")}
    workflow.run(workflow.build([plan], job), job, Progress(len(plan.steps)))
    records = load_records(job.output_dir, "1")
    return {record.title: record.status for record in records if record.token not in before}


def chain(root, content="1", factor=2):
    (root / "x.eeg").write_text(content)
    plan = Plan("1")
    number = plan.add(toys.read, RUN, "read")(
        file=DataFile(root, root / "x.vhdr", RUN, (), (root / "x.eeg",))
    )
    plan.add(toys.scale, RUN, "scale")(number=number.result, factor=factor)
    plan.add(toys.gather, RUN, "gather")(numbers=[number.optional])
    return plan


def test_only_what_a_change_affects_is_redone(tmp_path, monkeypatch):
    everything = {"read": "done", "scale": "done", "gather": "done"}
    scaled = tmp_path / "out/sub-1/eeg/sub-1_task-a_desc-bad_events.tsv"
    assert execute(tmp_path, chain(tmp_path)) == everything
    assert execute(tmp_path, chain(tmp_path)) == {}
    assert execute(tmp_path, chain(tmp_path, factor=3)) == {"scale": "done"}
    assert execute(tmp_path, chain(tmp_path, "5", factor=3)) == everything
    assert scaled.read_text() == "onset\n15\n"
    scaled.unlink()
    assert execute(tmp_path, chain(tmp_path, "5", factor=3)) == {"scale": "done"}
    assert execute(tmp_path, chain(tmp_path, "5", factor=1)) == {"scale": "done"}
    assert not scaled.exists()
    monkeypatch.setattr(fingerprint, "versions", lambda: {"mne": "99"})
    assert execute(tmp_path, chain(tmp_path, "5", factor=1)) == everything


def test_changed_code_changes_the_digest_of_those_that_import_it(tmp_path, monkeypatch):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in {"a": "from toy import b", "b": "X = 1", "c": ""}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.setattr(fingerprint, "PACKAGE", package)
    monkeypatch.setattr(fingerprint, "_digest", fingerprint._digest.__wrapped__)
    digest = fingerprint._code.__wrapped__
    before = digest("toy.a"), digest("toy.c")
    (package / "b.py").write_text("X = 2")
    assert (digest("toy.a") == before[0], digest("toy.c") == before[1]) == (False, True)


def test_a_failure_leaves_no_stale_file_spares_optional_steps_and_is_tried_again(tmp_path):
    execute(tmp_path, chain(tmp_path))
    for _ in range(2):
        ran = execute(tmp_path, chain(tmp_path, "-1"))
        assert ran == {"read": "failed", "scale": "skipped", "gather": "done"}
    (left,) = (tmp_path / "out/sub-1/eeg").iterdir()
    assert "null" in left.read_text()
    assert load_records(tmp_path / "out", "1")[0].error == "x.eeg is negative."
    with pytest.raises(UserError, match="stop-on-first-crash"):
        execute(tmp_path, chain(tmp_path, "-1"), stop_on_first_crash=True)


def test_independent_steps_run_at_the_same_time(tmp_path):
    plan = Plan("1")
    for mine, theirs in ("ab", "ba"):
        paths = {"mine": str(tmp_path / mine), "theirs": str(tmp_path / theirs)}
        plan.add(toys.meet, {"sub": "1", "task": mine}, mine)(**paths)
    assert execute(tmp_path, plan) == {"a": "done", "b": "done"}


def test_two_large_steps_take_turns_on_two_cores(tmp_path):
    plan = Plan("1")
    for name in "ab":
        plan.add(toys.tell_cores, {"sub": "1", "task": name}, name, workflow.LARGE_GB + 0.5)()
    execute(tmp_path, plan)
    first, second = sorted(load_records(tmp_path / "out", "1"), key=lambda one: one.started)
    assert first.finished <= second.started
    assert [one.notes[0].text for one in (first, second)] == ["2", "2"]


def test_an_idle_worker_loads_the_modules_of_later_steps(tmp_path, monkeypatch):
    (tmp_path / "later_step.py").write_text(
        "import pathlib\npathlib.Path(__file__).with_name('loaded').touch()\n"
        "def run(ctx, *, after): ...\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    plan = Plan("1")
    paths = {"mine": str(tmp_path / "waiting"), "theirs": str(tmp_path / "loaded")}
    waits = plan.add(toys.meet, RUN, "waits")(**paths)
    plan.add(Deferred("later_step", "run"), RUN, "later")(after=waits.result)
    assert execute(tmp_path, plan) == {"waits": "done", "later": "done"}


@pytest.mark.parametrize(("length", "first"), [(1, "read"), (5, "long")])
def test_the_chain_that_takes_longest_starts_first(tmp_path, length, first):
    plan = chain(tmp_path)
    plan.add(toys.scale, RUN, "long", called="long", length=length)(number=1, factor=2)
    job = Job(tmp_path, tmp_path / "out", tmp_path / "work", 1, 1, 8000)
    workflow.run(workflow.build([plan], job), job, Progress(len(plan.steps)))
    assert min(load_records(job.output_dir, "1"), key=lambda r: r.started).title == first


def test_a_killed_worker_ends_the_job(tmp_path):
    plan = Plan("1")
    plan.add(toys.die, RUN, "die")()
    with pytest.raises(UserError, match="worker was killed"):
        execute(tmp_path, plan)


def test_another_plugin_runs_the_same_graph(tmp_path):
    assert len(execute(tmp_path, chain(tmp_path), plugin={"plugin": "Linear"})) == 3


def test_a_step_gets_a_core_as_soon_as_nothing_else_wants_it(tmp_path):
    plan = Plan("1")
    for toy in (toys.count_cores, toys.hold_a_core):
        plan.add(toy, {"sub": "1"}, toy.__name__)(folder=str(tmp_path))
    assert set(execute(tmp_path, plan).values()) == {"done"}
    notes = [note.text for record in load_records(tmp_path / "out", "1") for note in record.notes]
    assert notes == ["1", "2"]


def test_a_long_step_says_how_far_it_has_come(tmp_path, monkeypatch):
    def hear(text, *arguments):
        if text % arguments == "    at work: sub-1 Long (arriving 0%)":
            (tmp_path / "seen").touch()

    monkeypatch.setattr(progress, "QUIET_S", 0)
    monkeypatch.setattr(progress.log, "info", hear)
    plan = Plan("1")
    plan.add(toys.crawl, {"sub": "1"}, "Long")(folder=str(tmp_path))
    assert execute(tmp_path, plan) == {"Long": "done"}


# Takes one job at a time, and loses that of the step "scale".
SBATCH = """#!/bin/sh
cd "$(dirname "$0")"
[ "$(ls work/slurm/*.pickle | wc -l)" = 1 ] || { echo >>refused; echo "submit limit" >&2; exit 1; }
cat >script
touch $$.job
(case "$*" in *_scale*) ;; *) sh script ;; esac; rm $$.job) >/dev/null 2>&1 &
echo "$$;cluster"
"""
SQUEUE = '#!/bin/sh\ncd "$(dirname "$0")"; ls | sed -n "s/.job$//p"\n'


def test_slurm_waits_at_a_limit_and_records_a_lost_job(tmp_path, monkeypatch):
    for name, text in {"sbatch": SBATCH, "squeue": SQUEUE}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setattr(slurm, "QUEUE_EVERY_S", 0)
    monkeypatch.setattr(slurm, "RETRIES_S", (1,))
    plan = chain(tmp_path)
    plan.add(toys.rest, RUN, "beside")()
    plugin = {"plugin": "SLURM", "plugin_args": {"job_finished_timeout": 1}}
    ran = execute(tmp_path, plan, plugin=plugin)
    assert ran == {"read": "done", "scale": "failed", "gather": "done", "beside": "done"}
    assert (tmp_path / "refused").exists()
