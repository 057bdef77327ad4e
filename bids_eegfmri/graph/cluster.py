"""Running each node as a Slurm job of its own, with the memory and cores that its step asks for.

nipype's own plugin for Slurm passes on neither, builds its commands in a shell, and lets a job
that the scheduler killed take the reports with it.
"""

import logging
import math
import os
import pickle
import shlex
import shutil
import subprocess
import sys
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins.base import DistributedPluginBase

from bids_eegfmri.errors import UsageError, UserError
from bids_eegfmri.graph.batch import ENDED, outcome, run_node

log = logging.getLogger(__name__)

ARGUMENTS = ("sbatch_args", "template", "max_jobs", "job_finished_timeout")
QUEUE_EVERY_S = 10  # administrators ask for no more; a job's end shows in a file before that
VISIBLE_AFTER_S = 60  # how long a shared file system may take to show another node's file
TRIES = 3


class Refused(BaseException):
    """Not an ``Exception``, which nipype would take for one node's crash and carry on."""


@dataclass
class _Task:
    node: Any
    path: Path
    """The pickled node. The job's output and the mark of its end lie beside it."""
    gone_since: float | None = None


class Slurm(DistributedPluginBase):  # type: ignore[misc]
    def __init__(self, plugin_args: dict[str, Any], folder: Path) -> None:
        super().__init__(plugin_args)
        self.folder = folder
        self.options = shlex.split(str(plugin_args.get("sbatch_args", "")))
        self.template = str(plugin_args.get("template", "#!/bin/sh"))
        if not self.template.startswith("#!"):
            self.template = Path(self.template).read_text("utf-8")
        self.patience_s = float(plugin_args.get("job_finished_timeout", VISIBLE_AFTER_S))
        self.tasks: dict[str, _Task] = {}
        self.asked = time.monotonic()

    def stop(self) -> None:
        if self.tasks:
            subprocess.run(["scancel", *self.tasks], capture_output=True, check=False)

    def _submit_job(self, node: Any, updatehash: bool = False) -> str:
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"{node.name}-{uuid.uuid4().hex[:8]}.pickle"
        path.write_bytes(pickle.dumps(node))
        call = shlex.join([sys.executable, "-m", "bids_eegfmri.graph.batch", str(path)])
        command = [
            *("sbatch", "--parsable", "--export=ALL", "--no-requeue", f"--job-name={node.name}"),
            f"--cpus-per-task={node.n_procs}",
            f"--mem={math.ceil(1024 * node.mem_gb)}M",
            f"--output={str(path.with_suffix('.out')).replace('%', '%%')}",
            *self.options,  # the later option wins
        ]
        script = f"{self.template.rstrip()}\nexec {call}\n"
        for attempt in range(TRIES):
            time.sleep(2 * attempt)
            done = subprocess.run(command, input=script, capture_output=True, text=True)
            if not done.returncode:
                job = done.stdout.split()[-1].partition(";")[0]
                self.tasks[job] = _Task(node, path)
                log.debug("Slurm job %s: %s", job, shlex.join(command))
                return job
        raise Refused(f"Slurm refused the step {node.name}: {' '.join(done.stderr.split())}")

    def _get_result(self, taskid: str) -> dict[str, Any] | None:
        task = self.tasks[taskid]
        if not (ended := outcome(task.path)):
            self._look_at_queue()
            if task.gone_since is None or time.monotonic() < task.gone_since + self.patience_s:
                return None
            # Run here, the node only records the failure, and the graph goes on to the report.
            task.node.interface.failure = UserError(_why_gone(taskid, task))
            run_node(task.node, task.path)
            ended = outcome(task.path)
        return ended

    def _clear_task(self, taskid: str) -> None:
        path = self.tasks.pop(taskid).path
        for done in (path, path.with_suffix(ENDED)):
            done.unlink(missing_ok=True)

    def _look_at_queue(self) -> None:
        if time.monotonic() < self.asked + QUEUE_EVERY_S:
            return
        command = ["squeue", "--noheader", "--all", "--format=%i", f"--user={os.getuid()}"]
        own = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
        done = subprocess.run(command, capture_output=True, text=True, env=own)
        self.asked = time.monotonic()
        if done.returncode:  # a busy controller says nothing of the jobs
            log.debug("squeue: %s", done.stderr)
            return
        for job in self.tasks.keys() - set(done.stdout.split()):
            self.tasks[job].gone_since = self.tasks[job].gone_since or self.asked


def check(plugin_args: dict[str, Any]) -> None:
    """Refuse what would otherwise fail at the first step, or be ignored."""
    if unknown := sorted(map(str, plugin_args.keys() - ARGUMENTS)):
        raise UsageError(f"SLURM takes {', '.join(ARGUMENTS)}, and not {', '.join(unknown)}.")
    for name, least in (("max_jobs", 1), ("job_finished_timeout", 0)):
        value = plugin_args.get(name, least)
        if not isinstance(value, int) or value < least:
            raise UsageError(f"{name} is {value!r}, not a whole number from {least} up.")
    try:
        shlex.split(str(plugin_args.get("sbatch_args", "")))
    except ValueError as error:
        raise UsageError(f"sbatch_args: {error}.") from None
    template = str(plugin_args.get("template", "#!"))
    if not template.startswith("#!") and not os.path.isfile(template):  # noqa: PTH113
        raise UsageError("template must start with #!, or name a file.")
    if not shutil.which("sbatch"):
        raise UsageError("SLURM needs the command sbatch, which is not on the PATH.")


def _why_gone(job: str, task: _Task) -> str:
    output = task.path.with_suffix(".out")
    lines = output.read_text("utf-8", "replace").split("\n") if output.exists() else []
    said = " ".join([line for line in lines if line.strip()][-2:]) or "It printed nothing."
    return (
        f"Slurm job {job} ended without a result. {said} If it met a limit, raise --mem or --time "
        "in the plugin file's sbatch_args, and repeat the command."
    )
