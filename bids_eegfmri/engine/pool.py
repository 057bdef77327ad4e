"""nipype's local scheduler, changed to keep the cores busy and not to wait for a dead worker."""

import contextlib
import ctypes
import gc
import io
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from nipype.pipeline.plugins import MultiProcPlugin

from bids_eegfmri.deferred import Deferred, can_fork

REFRESH_S = 0.5
WORKER_GB = 1.0
_SPARE: list[Any] = []  # in a worker, the number that it shares with the scheduler


class WorkerDied(BaseException):
    """Not an ``Exception``, which nipype would take for one node's crash and carry on."""


class LocalPool(MultiProcPlugin):  # type: ignore[misc]
    def __init__(self, plugin_args: dict[str, Any], on_idle: Callable[[], None]) -> None:
        super().__init__(plugin_args)
        context = multiprocessing.get_context("fork" if can_fork() else "spawn")
        # Every worker keeps its libraries, whether it is at work or not.
        workers = max(1, min(self.processors, int(self.memory_gb / WORKER_GB)))
        self.spare = context.RawValue("i", 0)
        self.pool = ProcessPoolExecutor(workers, context, _start_worker, (self.spare,))
        self.on_idle = on_idle
        self.ranks: list[tuple[str, int, int]] = []
        self.workers = workers
        self.loading: Future[None] | None = None
        self.loaded_at = 0  # steps that had been started

    def stop(self) -> None:
        for worker in list((self.pool._processes or {}).values()):
            worker.kill()
        self.pool.shutdown(cancel_futures=True)

    def _generate_dependency_list(self, graph: Any) -> None:
        """Finish one participant before the next, and start with the longest chain of steps."""
        super()._generate_dependency_list(graph)
        chain: dict[Any, int] = {}
        for node in reversed(self.procs):
            after = max((chain[later] for later in graph.successors(node)), default=0)
            chain[node] = node.interface.step.length + after
        self.ranks = [(n._hierarchy, -chain[n], n.interface.step.order) for n in self.procs]

    def _sort_jobs(self, jobids: Sequence[int], scheduler: Any = None) -> list[int]:
        return sorted(jobids, key=self.ranks.__getitem__)

    def _async_callback(self, args: Any) -> None:
        """Results are taken from the futures, where a dead worker shows too."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        try:
            return future.result() if future.done() else None
        except BrokenProcessPool:
            raise WorkerDied from None

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        before = self.proc_done.sum()
        try:
            super()._send_procs_to_workers(updatehash, graph)
            if self.proc_done.sum() == before:
                self._load_ahead(before)
        except BrokenProcessPool:
            raise WorkerDied from None
        if self.proc_done.sum() == before:
            free = self._check_resources(self.pending_tasks)[1]
            self.spare.value = max(free, 0) // max(len(self.pending_tasks), 1)
            wait(self._task_obj.values(), REFRESH_S, FIRST_COMPLETED)
        self.on_idle()

    def _load_ahead(self, started: int) -> None:
        """Have a worker that has nothing to do import the libraries of the steps to come."""
        if started <= self.loaded_at or (self.loading and not self.loading.done()):
            return
        has_core = self._check_resources(self.pending_tasks)[1] > 0
        if has_core and 0 < len(self.pending_tasks) < self.workers:
            nodes = zip(self.procs, self.proc_done, strict=True)
            functions = {node.interface.step.function for node, sent in nodes if not sent}
            self.loading, self.loaded_at = self.pool.submit(_load, functions), started


def _load(functions: Iterable[Deferred]) -> None:
    """Whatever goes wrong here goes wrong again in the step, which records it."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        for function in functions:
            function.load()


def return_memory() -> None:
    """The GNU C library keeps what a step has freed, even in a worker that then stands idle."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def spare_cores() -> int:
    """In a worker: its share of the cores that no step has at this moment."""
    return int(_SPARE[0].value) if _SPARE else 0


def _start_worker(spare: Any) -> None:
    _SPARE.append(spare)
    gc.set_threshold(2000)  # far below the parent's: garbage here holds large arrays
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process decides what Ctrl-C does
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
