"""A digest of everything that a step's result depends on.

nipype's own hash sees neither a recording's other files, nor sidecars, nor changed code.
"""

import ast
import dataclasses
import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from bids_eegfmri.deferred import Deferred
from bids_eegfmri.derivatives.folder import versions
from bids_eegfmri.engine.plan import Step

PACKAGE = Path(__file__).parents[1]
IMPORT = re.compile(
    rb"(?m)^ *(from [\w.]+ import (?:\([^)]*\)|.*)|import [\w.]+(?: as \w+)?(?= *(?:#.*)?\r?$))"
)
SMALL_BYTES = 2**20  # read whole; larger files are known by their size and time of change


def fingerprint(step: Step, output_dir: Path) -> str:
    parts = [_describe(step.arguments), _describe(step.function), versions(), str(output_dir)]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _describe(value: Any) -> Any:
    if isinstance(value, Path):
        files = sorted(p for p in value.rglob("*") if p.is_file()) if value.is_dir() else [value]
        return [[str(path), _content(path)] for path in files]
    if isinstance(value, Deferred):
        return [value.name, _code(value.module)]
    if isinstance(value, BaseModel):
        return _describe(dict(value))
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        return [_describe(getattr(value, name)) for name in names]
    if isinstance(value, dict):
        return [[_describe(key), _describe(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"a step cannot take a {type(value).__name__} as an argument")


def _content(path: Path) -> str | None:
    try:
        status = path.stat()
        if status.st_size <= SMALL_BYTES:
            return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None  # the step that reads it says what is wrong
    return f"{status.st_size} {status.st_mtime_ns}"


@cache
def _code(module: str) -> str:
    """Digest a module of this package, all of ours that it imports, and templates beside them."""
    seen: set[Path] = set()
    waiting = set(_files(module))
    while waiting:
        path = waiting.pop()
        seen.add(path)
        waiting |= _imports(path) - seen
    seen |= {file for folder in {path.parent for path in seen} for file in _templates(folder)}
    return hashlib.sha256(b"".join(map(_digest, sorted(seen, key=str)))).hexdigest()


@cache
def _templates(folder: Path) -> list[Path]:
    return list(folder.glob("templates/*"))


@cache
def _digest(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).digest()


@cache
def _imports(path: Path) -> set[Path]:
    names = set()
    statements = b"\n".join(IMPORT.findall(path.read_bytes()))  # a tenth of parsing it all
    for node in ast.parse(statements).body:
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return {file for name in names for file in _files(name)}


@cache
def _files(module: str) -> frozenset[Path]:
    top, *parts = module.split(".")
    if top != PACKAGE.name:
        return frozenset()
    base = PACKAGE.joinpath(*parts)
    candidates = (base.with_suffix(".py"), base / "__init__.py")
    return frozenset(path for path in candidates if path.is_file())
