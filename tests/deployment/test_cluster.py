"""Both routes on real Slurm, which kills a job that takes more memory than it asked for.

IMAGE may name a .sif file, which the array then runs in place of the installed command.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.derivatives.records import load_records
from tests.deployment import slurm
from tests.deployment.engines import ROOT, call
from tests.studies import COARSE, digests, small_study

pytestmark = pytest.mark.cluster

APP = Path(sys.executable).with_name("bids-eegfmri")
PLUGIN = ROOT / "singularity/slurm-plugin.yml"


@pytest.fixture(scope="module", autouse=True)
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        with slurm.one_node(folder):
            yield


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    """Three participants, of whom the second has no file that can be read."""
    folder = tmp_path_factory.mktemp("study") / "it's $raw; data"
    small_study(folder, 3)
    for path in (*folder.glob("sub-02/*/*.eeg"), *folder.glob("sub-02/*/*.nii.gz")):
        path.write_bytes(b"cut")
    return folder


def plugin(folder, arguments):
    (folder / "plugin.yml").write_text(f"plugin: SLURM\nplugin_args: {{{arguments}}}")
    return "--use-plugin", folder / "plugin.yml"


def test_the_group_job_follows_the_array_although_a_participant_fails(bids, tmp_path):
    out, program = tmp_path / "100% out", os.environ.get("IMAGE", APP)
    resources = ["--cpus-per-task=1", "--mem=3000M", "--at-once=2"]
    call(ROOT / "singularity/submit.sh", *resources, program, bids, out, *COARSE)
    slurm.wait_until(slurm.is_idle, 1800)
    states = {
        job.get("ArrayTaskId", "group"): job["JobState"]
        for job in slurm.jobs()
        if job["JobName"].startswith("eegfmri")
    }
    assert states == {"0": "COMPLETED", "1": "FAILED", "2": "COMPLETED", "group": "COMPLETED"}
    logs = [path.read_text() for path in out.glob("logs/slurm/participant-*.log")]
    assert ["Using 1 core and 2700 MB" in text for text in logs] == [True] * 3
    assert "failed" in (out / "sub-02.html").read_text()
    assert "sub-02" in (out / "group.html").read_text()
    assert find(out, None, "statmap", contrast="target", stat="effect")


def test_the_plugin_gives_each_step_its_own_share_and_the_same_results(bids, tmp_path, run_app):
    options = ["participant", "--participant-label", "01", *COARSE]
    spread, local = tmp_path / "100% 'spread'", tmp_path / "local"
    run_app(bids, spread, *options, "--use-plugin", PLUGIN)
    run_app(bids, local, *options)
    for pattern in ("sub-*/**/*.tsv", "sub-*/**/*.nii.gz", "sub-*/**/*.eeg"):
        assert digests(spread, pattern) == digests(local, pattern) != {}
    jobs = {job["JobName"]: job for job in slurm.jobs() if job["JobName"].startswith("sub-01")}
    assert jobs.keys() == {record.name for record in load_records(spread, "01")}
    assert len({job["MinMemoryNode"] for job in jobs.values()}) > 2
    count = len(slurm.jobs())
    assert "(reused)" in run_app(bids, spread, *options, "--use-plugin", PLUGIN).stdout
    assert len(slurm.jobs()) == count


def test_each_group_test_is_a_job_with_the_same_results(bids, tmp_path, run_app):
    run_app(
        bids, out := tmp_path / "out", "participant", "--participant-label", "01", "03", *COARSE
    )
    shutil.copytree(out, local := tmp_path / "local")
    run_app(bids, out, "group", "--use-plugin", PLUGIN)
    run_app(bids, local, "group")
    assert digests(out, "group/**/*.nii.gz") == digests(local, "group/**/*.nii.gz") != {}
    assert len([job for job in slurm.jobs() if job["JobName"].endswith("run_map_test")]) > 2


def test_a_killed_job_fails_its_step_and_the_report_says_so(bids, tmp_path, run_app):
    # The template ends the job as a limit would, before it can record anything.
    template = (
        r'"#!/bin/sh\ncase $SLURM_JOB_NAME in *realign_run) scancel $SLURM_JOB_ID; sleep 60; esac"'
    )
    arguments = plugin(tmp_path, f"job_finished_timeout: 1, template: {template}")
    options = ["--participant-label", "03", "--omp-nthreads", "2", "--nprocs", "1", *COARSE]
    run_app(bids, tmp_path / "out", "participant", *options, *arguments, expect=1)
    status = {record.title: record.status for record in load_records(tmp_path / "out", "03")}
    assert (status["Head motion"], status["Evoked responses"]) == ("failed", "done")
    assert "ended without a result" in (tmp_path / "out/sub-03.html").read_text()
    assert {job["NumCPUs"] for job in slurm.jobs() if job["JobName"].startswith("sub-03")} == {"2"}


def test_a_refusal_is_explained_and_an_interruption_empties_the_queue(bids, tmp_path, run_app):
    options = [bids, tmp_path / "out", "participant", "--participant-label", "02"]
    done = run_app(*options, *plugin(tmp_path, "sbatch_args: --partition=none"), expect=1)
    assert "invalid partition" in done.stderr
    with subprocess.Popen([APP, *options, *plugin(tmp_path, "sbatch_args: --hold")]) as process:
        slurm.wait_until(lambda: call("squeue", "--noheader").stdout.count("\n") > 1)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    slurm.wait_until(slurm.is_idle, 20)
