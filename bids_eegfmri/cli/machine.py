"""What this job may use of the machine: a container's or a scheduler's share, not the host's."""

import importlib
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bids_eegfmri.parallel import own_cores

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def cores() -> int:
    limits = [own_cores(), *_slurm_cores()]
    quotas = [_numbers(group / "cpu.max") for group in _groups("")]
    quotas += [
        _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    ]
    return min(limits + [math.ceil(pair[0] / pair[1]) for pair in quotas if len(pair) == 2])


def memory_mb() -> int:
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        sizes += [size for group in _groups(controller) for size in _numbers(group / name)]
    per_core = [mb * n for mb in _variable("SLURM_MEM_PER_CPU") for n in _slurm_cores()]
    return min([min(sizes) // 2**20, *(_variable("SLURM_MEM_PER_NODE") or per_core)])


def prepare_libraries(threads: int) -> None:
    """Set what libraries read on import. Workers inherit it."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    os.environ.setdefault("MNE_LOGGING_LEVEL", "WARNING")
    os.environ.setdefault("MNE_USE_NUMBA", "false")  # every worker would compile for seconds
    try:
        Path.home()
    except RuntimeError:  # a container's user may have none, and pybids then fails to load
        os.environ["HOME"] = "/nonexistent"


def spare_numba() -> None:
    """Where numba is installed, MNE would import it in every worker only to leave it unused."""
    if os.environ.get("MNE_USE_NUMBA") != "false" or "numba" in sys.modules:
        return
    sys.modules["numba"] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):
            importlib.import_module("mne._numba")
    finally:
        del sys.modules["numba"]


def shelter_libraries(folder: Path) -> None:
    """Give libraries a place in ``folder`` where a read-only container leaves them none."""
    if not _writable(os.environ.get("TMPDIR") or "/tmp"):
        (folder / "tmp").mkdir(parents=True, exist_ok=True)
        os.environ["TMPDIR"] = tempfile.tempdir = str(folder / "tmp")
    if not _writable(os.environ.get("MPLCONFIGDIR") or Path.home()):
        (folder / "matplotlib").mkdir(parents=True, exist_ok=True)
        os.environ["MPLCONFIGDIR"] = str(folder / "matplotlib")


def _writable(folder: str | Path) -> bool:
    return os.access(folder, os.W_OK | os.X_OK)


def _slurm_cores() -> list[int]:
    """Not every cluster enforces with control groups what it has granted."""
    return _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK")


def _variable(name: str) -> list[int]:
    return _positive(os.environ.get(name, ""))


def _numbers(path: Path) -> list[int]:
    try:
        return _positive(path.read_text())
    except OSError:
        return []


def _positive(text: str) -> list[int]:
    """No limit is spelt as max, -1 or 0."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and all above it. Version 2 names no controller."""
    lines = MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUPS / controller / group for group in (own, *own.parents))
