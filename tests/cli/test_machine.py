import os
import subprocess
import sys

import pytest

from bids_eegfmri.cli import machine
from bids_eegfmri.derivatives.lock import claimed

GB = str(2**30)
V1 = "4:memory:/slurm/job\n2:cpu,cpuacct:/slurm/job\n0::/"
UNLIMITED = {"cpu.max": "max 100000", "memory.max": "max"}


@pytest.mark.parametrize(
    ("membership", "files", "variables", "expected"),
    [
        ("0::/", UNLIMITED, {}, (64, 65536)),
        ("0::/", {"cpu.max": "250000 100000", "memory.max": GB}, {}, (3, 1024)),
        ("0::/job/step", {"job/memory.max": GB, "job/step/memory.max": "max"}, {}, (64, 1024)),
        (V1, {"memory/slurm/job/memory.limit_in_bytes": GB}, {}, (64, 1024)),
        (V1, {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"}, {}, (2, 65536)),
        (V1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, {}, (64, 65536)),
        ("", {}, {"SLURM_CPUS_ON_NODE": "4", "SLURM_MEM_PER_CPU": "500"}, (4, 2000)),
        ("", {}, {"SLURM_CPUS_PER_TASK": "2", "SLURM_MEM_PER_NODE": "0"}, (2, 65536)),
    ],
)
def test_the_limits_are_the_jobs_and_not_the_hosts(
    tmp_path, monkeypatch, membership, files, variables, expected
):
    for name, text in {"own": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", lambda _: 2**18)
    monkeypatch.setattr(os, "environ", variables)
    assert (machine.cores(), machine.memory_mb()) == expected


def test_a_second_job_is_refused_only_for_the_same_participant(tmp_path):
    code = (
        "import sys, pathlib; from bids_eegfmri.derivatives.lock import claimed\n"
        "with claimed(pathlib.Path(sys.argv[1]), sys.argv[2:]): print('mine')"
    )

    def other(*labels):
        command = [sys.executable, "-c", code, tmp_path, *labels]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        return done.stdout + done.stderr

    with claimed(tmp_path, ["01", None]):
        assert other("02") == "mine\n"
        assert "Another job is working on sub-01" in other("02", "01")
    assert other("01") == "mine\n"


@pytest.mark.parametrize("wanted", ["false", "true"])
def test_mne_loads_numba_only_where_the_user_asks_for_it(wanted):
    pytest.importorskip("numba")
    code = (
        "import sys; from bids_eegfmri.cli import machine; machine.spare_numba(); "
        "import mne.bem, mne.filter, mne.transforms, mne._numba; "
        "print('numba' in sys.modules); import numba"
    )
    environment = os.environ | {"MNE_USE_NUMBA": wanted}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip().lower() == wanted
