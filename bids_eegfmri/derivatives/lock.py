"""Keeping two jobs from working in the same folders at once."""

import errno
import fcntl
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from bids_eegfmri.errors import OutputError


@contextmanager
def claimed(folder: Path, participants: Sequence[str | None]) -> Iterator[None]:
    """Hold the participants, or the group for None, until the block or the process ends.

    Each has one byte of one file, since a thousand files could not be open at once. A file system
    without locks is let through.
    """
    folder.mkdir(exist_ok=True)
    with (folder / ".lock").open("a") as file:
        for label in participants:
            name = f"sub-{label}" if label else "the group level"
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, zlib.crc32(name.encode()) >> 1)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise OutputError(
                        f"Another job is working on {name} (see {folder}). Wait for it, or stop it."
                    ) from None
        yield
