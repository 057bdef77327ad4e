"""NIfTI files through ISA-L's gzip, which reads twice and writes five times as fast as zlib."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from isal import igzip, isal_zlib

LEVEL = 3  # at 1 and 2, a file in a few thousand gets other bytes from one process to the next


@contextmanager
def voxels(image: Any, *, scaled: bool = True) -> Iterator[Any]:
    """Give a loaded image's ``dataobj`` on a file that stays open, to be sliced in order."""
    path, proxy = Path(image.get_filename()), image.dataobj
    spec = proxy.shape, proxy.dtype, proxy.offset, *((proxy.slope, proxy.inter) if scaled else ())
    try:
        with igzip.IGzipFile(path, "rb") if path.suffix == ".gz" else path.open("rb") as file:
            yield type(proxy)(file, spec, mmap=False)
    except isal_zlib.error as error:
        raise gzip.BadGzipFile(str(error)) from error


def save(image: Any, path: Path) -> None:
    if path.suffix != ".gz":
        image.to_filename(path)
        return
    with path.open("wb") as raw, igzip.IGzipFile("", "wb", LEVEL, raw, mtime=0) as file:
        image.to_stream(file)
