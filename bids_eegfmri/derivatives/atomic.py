"""Files that appear whole or not at all."""

import json
import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PARTIAL = ".partial-"


@contextmanager
def staged(path: Path, announce: Callable[[Path], None] = lambda _: None) -> Iterator[Path]:
    """Yield a path to write to. It, and whatever is written beside it, then moves into place."""
    folder = path.with_name(f"{PARTIAL}{os.getpid()}-{os.urandom(4).hex()}")
    folder.mkdir(parents=True)
    try:
        yield folder / path.name
        # The named file comes last, so that a header never points at missing data.
        for part in sorted(folder.iterdir(), key=lambda part: part.name == path.name):
            announce(path.with_name(part.name))
            part.replace(path.with_name(part.name))
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with staged(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def json_text(content: Any) -> str:
    """Strict JSON: arrays become lists, and what is not a number becomes null."""
    return json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):  # nearly all are
        return value if math.isfinite(value) else None
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
