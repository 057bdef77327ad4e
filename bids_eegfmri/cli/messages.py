"""Where messages go: the terminal, and a log file that also gets the details."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger("bids_eegfmri")


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the progress bar stands in for the streams while it shows.
        stream = sys.stderr if record.levelno >= logging.ERROR else sys.stdout
        print(record.getMessage(), file=stream, flush=True)


@contextmanager
def _attached(handler: logging.Handler) -> Iterator[None]:
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


@contextmanager
def to_terminal(verbose: bool) -> Iterator[None]:
    with _attached(_Terminal(logging.DEBUG if verbose else logging.INFO)):
        yield


@contextmanager
def to_file(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    handler = logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    with _attached(handler):
        yield
