"""What can be checked of the ways to run without an engine or a cluster."""

import json
import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from bids_eegfmri import __version__
from bids_eegfmri.cli.descriptor import descriptor
from bids_eegfmri.cli.parser import build_parser
from tests.deployment.engines import ROOT, call
from tests.studies import small_study

BIN = Path(sys.executable).parent


def test_the_descriptor_is_current_valid_and_gives_a_command_that_parses(tmp_path):
    path = ROOT / "boutiques.json"
    assert path.read_text("utf-8") == descriptor(), "run make docs"
    home = {"env": os.environ | {"HOME": str(tmp_path)}, "cwd": tmp_path}
    assert call(BIN / "bosh", "validate", path, **home).stdout.strip() == "OK"
    wanted = {"analysis_level": "group", "set": ["a=[1, 2]", "b=c"], "task_id": ["x", "y"]}
    wanted |= {"nprocs": 3, "dry_run": True}
    (tmp_path / "in.json").write_text(json.dumps(wanted | {"bids_dir": "a", "output_dir": "b"}))
    printed = call(BIN / "bosh", "exec", "simulate", path, "-i", "in.json", **home).stdout
    parsed = build_parser().parse_args(shlex.split(printed.strip().splitlines()[-1])[1:])
    assert wanted.items() <= vars(parsed).items()


def test_the_image_has_this_version_and_the_libraries_that_are_tested():
    assert f"ARG VERSION={__version__}\n" in (ROOT / "Dockerfile").read_text()
    run, dev = (
        set(re.findall(r"(?m)^\S+==\S+", (ROOT / f"requirements/{name}.txt").read_text()))
        for name in ("run", "dev")
    )
    assert set() < run < dev, "run make lock"


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study") / "raw data"
    small_study(folder, 3, {"volumes": 8}, bold=False)
    return folder


@pytest.fixture
def submit(tmp_path):
    """Call the script with an sbatch that writes down its arguments."""
    fake = tmp_path / "sbatch"
    fake.write_text('#!/bin/sh\nprintf "%s\\0" "$@" >>"$0.txt"; echo >>"$0.txt"; echo "7;name"\n')
    fake.chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{BIN}:{os.environ['PATH']}"}

    def run(*arguments):
        done = call(ROOT / "singularity/submit.sh", *arguments, env=env, check=False)
        noted = fake.with_suffix(".txt")
        lines = noted.read_text().splitlines() if noted.exists() else []
        return done.returncode, [line.split("\0")[:-1] for line in lines]

    return run


@pytest.mark.skipif(sys.platform != "linux", reason="clusters run Linux")
def test_each_task_gets_one_chosen_participant_and_the_jobs_size(bids, submit, tmp_path):
    options = ["--participant-label", "sub-03", "01", "--set", "evoked.window=[-0.2, 1.0]"]
    code, (array, group) = submit("--mem=9G", "bids-eegfmri", bids, tmp_path / "out", *options)
    assert code == 0
    assert {"--array=0-1", "--mem=9G"} <= set(array)
    assert "--dependency=afterany:7" in group
    assert not {"01,03", "--participant-label"} & set(group)
    script, level, labels, _, *rest = array[array.index("participant") - 1 :]
    task = {"SLURM_ARRAY_TASK_ID": "1", "SLURM_CPUS_ON_NODE": "4", "SLURM_MEM_PER_CPU": "500"}
    printed = call("bash", script, level, labels, "printf", "%s\n", *rest, env=os.environ | task)
    parsed = build_parser().parse_args(printed.stdout.splitlines())
    assert (parsed.bids_dir, parsed.participant_label, parsed.set) == (bids, ["03"], options[-1:])
    assert (parsed.nprocs, parsed.mem_mb) == (4, 1800)


@pytest.mark.skipif(sys.platform != "linux", reason="clusters run Linux")
def test_a_wrong_command_queues_and_writes_nothing(bids, submit, tmp_path):
    out = tmp_path / "out"
    assert submit("bids-eegfmri", bids, bids / "out") == (64, [])
    assert submit("bids-eegfmri", bids, out, "--set", "no.such=1") == (64, [])
    assert submit("bids-eegfmri", bids, out, "--participant-label", "09") == (18, [])
    assert submit("absent.sif", bids, out) == (66, [])
    assert not out.exists()
    assert not (bids / "out").exists()
