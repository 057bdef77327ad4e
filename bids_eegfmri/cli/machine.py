"""What this job may use of the machine: a container's or a scheduler's share, not the host's."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
CGROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for quota, period in _limits("cpu.max"):
        if quota.isdecimal():
            limits.append(math.ceil(int(quota) / int(period)))
    return min(limits)


def memory_mb() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    stated = [*_limits("memory.max"), *_limits("memory/memory.limit_in_bytes")]
    return min(limits + [int(limit) for (limit,) in stated if limit.isdecimal()]) // 2**20


def limit_threads(threads: int) -> None:
    """Numerical libraries read these on import, and workers inherit them."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))


def _limits(name: str) -> Iterator[list[str]]:
    """Yield a control file's words, for this process's group and all those above it."""
    membership = Path("/proc/self/cgroup")
    lines = membership.read_text().splitlines() if membership.exists() else []
    own = Path(next((line[4:] for line in lines if line.startswith("0::/")), ""))
    for group in (own, *own.parents):
        if (path := CGROUPS / group / name).exists():
            yield path.read_text().split()
