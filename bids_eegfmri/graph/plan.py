"""A participant's steps and what each one needs, before nipype comes into it."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_eegfmri.dataset.files import DataFile, Run
from bids_eegfmri.derivatives.names import entity_text
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.graph.memory import SMALL_GB
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.base import Section
from bids_eegfmri.settings.recipes import flattened


@dataclass(frozen=True)
class Context:
    """What every step is given first."""

    folder: Path
    """The step's own folder for intermediate files, which later steps may read."""
    out: Writer
    notes: list[Note] = field(default_factory=list)
    cores: int = 1
    """For a divisible step, these include the cores that nothing else wanted."""


@dataclass(frozen=True)
class Handle:
    """Stands for a step's result among the arguments of a later one."""

    name: str
    required: bool = True
    loaded: bool = True

    @property
    def optional(self) -> "Handle":
        """The same, but None where the step failed. Otherwise the later step is skipped."""
        return replace(self, required=False)

    @property
    def ended(self) -> "Handle":
        """Only to wait for the step, whatever its outcome. The later step is given None."""
        return replace(self, required=False, loaded=False)


@dataclass(frozen=True)
class Step:
    name: str
    function: str
    """Its dotted name. A job that has nothing to redo then never waits for the libraries."""
    entities: dict[str, str]
    title: str
    arguments: dict[str, Any]
    mem_gb: float
    sources: list[str]
    settings: dict[str, Any]
    """By dotted name: all that this step and those before it were given."""
    order: int
    divisible: bool = False
    """Whether further cores make it faster and leave its result the same."""

    @property
    def module(self) -> str:
        return self.function.rpartition(".")[0]

    def load(self) -> Callable[..., Any]:
        module, _, name = self.function.rpartition(".")
        function: Callable[..., Any] = getattr(importlib.import_module(module), name)
        return function

    @property
    def runs(self) -> list[str]:
        return [file.name for leaf in _leaves(self.arguments) for file in _files(leaf)]

    @property
    def needs(self) -> list[str]:
        return sorted({leaf.name for leaf in _leaves(self.arguments) if isinstance(leaf, Handle)})


@dataclass
class Plan:
    participant: str
    """The label; empty for the group."""
    steps: dict[str, Step] = field(default_factory=dict)
    package: str = "bids_eegfmri.graph.steps"

    def add(
        self,
        function: str,
        entities: Mapping[str, str],
        title: str,
        /,
        *,
        mem_gb: float = SMALL_GB,
        divisible: bool = False,
        **arguments: Any,
    ) -> Handle:
        """Add a call of ``module.function(context, **arguments)``, once per function and entities.

        Handles may stand anywhere in the arguments' lists, tuples and dicts.
        """
        name = _name(function, entities)
        if name in self.steps:
            raise ValueError(f"{name} is in the plan already")
        sources = sorted({uri for leaf in _leaves(arguments) for uri in self._sources(leaf)})
        used = {k: v for leaf in _leaves(arguments) for k, v in self._settings(leaf).items()}
        self.steps[name] = Step(
            name,
            f"{self.package}.{function}",
            dict(entities),
            title,
            arguments,
            mem_gb,
            sources,
            used,
            len(self.steps),
            divisible,
        )
        return Handle(name)

    def mem_gb(self, handle: Handle | None) -> float:
        return self.steps[handle.name].mem_gb if handle else SMALL_GB

    def find(self, function: str, entities: Mapping[str, str]) -> Handle | None:
        name = _name(function, entities)
        return Handle(name) if name in self.steps else None

    def _settings(self, leaf: Any) -> dict[str, Any]:
        if isinstance(leaf, Handle):
            return self.steps[leaf.name].settings
        return flattened(leaf) if isinstance(leaf, Section) else {}

    def _sources(self, leaf: Any) -> list[str]:
        if isinstance(leaf, Handle):
            return self.steps[leaf.name].sources
        return [source_uri(file) for file in _files(leaf)]


def _name(function: str, entities: Mapping[str, str]) -> str:
    return f"{entity_text(entities)}_{function.rpartition('.')[2]}".replace("+", "_").lstrip("_")


def _files(leaf: Any) -> tuple[DataFile, ...]:
    return leaf.files if isinstance(leaf, Run) else (leaf,) if isinstance(leaf, DataFile) else ()


def source_uri(file: DataFile) -> str:
    return f"bids:raw:{file.path.relative_to(file.root).as_posix()}"


def resolved(value: Any, result_of: Callable[[Handle], Any]) -> Any:
    """Put each handle's result in its place."""
    if isinstance(value, Handle):
        return result_of(value)
    if isinstance(value, dict):
        return {key: resolved(item, result_of) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(resolved(item, result_of) for item in value)
    return value


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield value
