"""Functions that are named now and imported when they are called.

A job with nothing to redo then never waits for the science's libraries. mypy is shown the modules
themselves, under ``TYPE_CHECKING``, and so checks every call.
"""

import importlib
import multiprocessing
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Deferred:
    module: str
    name: str

    @classmethod
    def of(cls, function: Any) -> "Deferred":
        return (
            function if isinstance(function, cls) else cls(function.__module__, function.__name__)
        )

    def load(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.load()(*arguments, **named)


class _Module:
    def __init__(self, name: str) -> None:
        self.__name = name

    def __getattr__(self, function: str) -> Deferred:
        return Deferred(self.__name, function)


def modules(package: str, names: str) -> list[_Module]:
    """Return stand-ins for a package's modules, whose names are separated by spaces."""
    return [_Module(f"{package}.{name}") for name in names.split()]


def can_fork() -> bool:
    """Forking saves a new process seconds of imports, but is safe only without other threads."""
    return sys.platform == "linux" and threading.active_count() == 1


def while_importing(names: Sequence[str], function: Callable[[], T]) -> T:
    """Have another process call a function that changes nothing, and import until it answers.

    If no answer comes, it is called here, where its errors can be shown.
    """
    wanted = [name for name in names if name not in sys.modules]
    if not wanted or not can_fork():
        return function()
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def answer() -> None:
        receiver.close()
        with suppress(BaseException):
            sender.send(function())

    child = multiprocessing.get_context("fork").Process(target=answer)
    child.start()
    sender.close()
    try:
        for name in wanted:
            if not receiver.poll():
                importlib.import_module(name)
        with suppress(EOFError):
            found: T = receiver.recv()
            return found
    finally:
        receiver.close()
        child.kill()
        child.join()
    return function()
