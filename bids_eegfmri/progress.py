"""How far a long loop has come, for whoever runs it to show."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_LISTENER: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda _: None)


@contextmanager
def told_to(listener: Callable[[str], None]) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def counted(items: Collection[T], doing: str) -> Iterator[T]:
    """Yield the items, and tell of each in words such as "reading 40%"."""
    tell = _LISTENER.get()
    for done, item in enumerate(items):
        tell(f"{doing} {done / len(items):.0%}")
        yield item
    tell("")
