"""From recipes in TOML and ``KEY=VALUE`` pairs to validated settings."""

import difflib
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeGuard, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from bids_eegfmri.errors import MissingInputError, UsageError
from bids_eegfmri.settings import Settings
from bids_eegfmri.settings.base import Section

PACKAGE = Path(__file__).parents[1]


def shipped_recipes() -> dict[str, Path]:
    # A wheel has them inside the package, a checkout beside it.
    folder = next(path for top in (PACKAGE, PACKAGE.parent) if (path := top / "workflows").is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_settings(workflows: Sequence[str] = (), assignments: Sequence[str] = ()) -> Settings:
    """Lay the recipes and then the assignments over the defaults; the later one wins."""
    layers = [(str(path), _read_recipe(path)) for path in map(_find_recipe, workflows)]
    layers += [(f"--set {text}", _parse_assignment(text)) for text in assignments]
    merged: dict[str, Any] = {}
    for _, layer in layers:
        merged = _merged(merged, layer)
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        raise UsageError(_explain(error, layers)) from None


def fields(model: type[Section] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield every setting's dotted name. ``LABEL`` stands for a name that the user chooses."""
    for name, field in model.model_fields.items():
        if _is_section(field.annotation):
            yield from fields(field.annotation, f"{prefix}{name}.")
            continue
        yield prefix + name, field
        for inner in filter(_is_section, get_args(field.annotation)):
            is_table = get_origin(field.annotation) is dict
            yield from fields(inner, f"{prefix}{name}.{'LABEL.' if is_table else ''}")


def flattened(section: Section) -> dict[str, Any]:
    """Return the values of all settings, or of one section of them, by their dotted names."""
    values = {}
    for name, _ in fields():
        *path, last = name.split(".")
        if "LABEL" not in path and (owner := _holder(section, path)):
            values[name] = to_jsonable_python(getattr(owner, last))
    return values


def _holder(section: Section, path: list[str]) -> Section | None:
    """Follow a path of sections from the top, if it leads through this one."""
    model: Any = Settings
    found: Any = section if isinstance(section, Settings) else None
    for name in path:
        model = model.model_fields[name].annotation
        found = getattr(found, name) if found else section if type(section) is model else None
        if not _is_section(model):
            break
    return found if isinstance(found, Section) else None


def _is_section(annotation: object) -> TypeGuard[type[Section]]:
    return isinstance(annotation, type) and issubclass(annotation, Section)


def _find_recipe(name: str) -> Path:
    shipped = shipped_recipes()
    if name in shipped:
        return shipped[name]
    if Path(name).is_file():
        return Path(name)
    if Path(name).suffix or "/" in name:
        raise MissingInputError(f"--workflow {name}: there is no such file.")
    raise UsageError(f"--workflow {name}: give a TOML file or one of: {', '.join(shipped)}.")


def _read_recipe(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, OSError) as error:
        raise UsageError(f"{path} cannot be read as TOML in UTF-8: {error}.") from None


def _parse_assignment(text: str) -> dict[str, Any]:
    key, equals, written = text.partition("=")
    if not equals or not key.strip():
        raise UsageError(f"--set {text}: write KEY=VALUE, as in eeg.pulse.method=template.")
    try:
        value = tomllib.loads(f"value = {written}")["value"]
    except tomllib.TOMLDecodeError:
        value = written.strip()
    *sections, name = key.strip().split(".")
    layer = {name: value}
    for section in reversed(sections):
        layer = {section: layer}
    return layer


def _merged(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    result = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = _merged(result[key], value) if both_tables else value
    return result


def _explain(error: ValidationError, layers: list[tuple[str, dict[str, Any]]]) -> str:
    """Say what the first fault is, and which recipe or assignment brought it."""
    fault = error.errors()[0]
    origin, path = "settings", list[str]()
    for name, layer in layers:
        if len(found := _common_path(layer, fault["loc"])) >= max(len(path), 1):
            origin, path = name, found
    key = ".".join(path)
    if fault["type"] != "extra_forbidden":
        reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
        return f"{origin}: {key + ': ' if key else ''}{reason[0].lower()}{reason[1:]}."
    value = fault["input"]
    while isinstance(value, dict) and value:
        inner, value = next(iter(value.items()))
        key += f".{inner}"
    close = difflib.get_close_matches(key, [name for name, _ in fields()], 1)
    advice = f"Did you mean {close[0]}?" if close else "docs/settings.md lists them all."
    return f"{origin}: there is no setting {key}. {advice}"


def _common_path(layer: Any, location: Sequence[str | int]) -> list[str]:
    if location and isinstance(layer, dict) and location[0] in layer:
        return [str(location[0]), *_common_path(layer[location[0]], location[1:])]
    return []
