"""A participant's steps and what each one needs, before nipype comes into it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Concatenate, Generic, Literal, ParamSpec, Protocol, TypeVar, cast

from bids_eegfmri.deferred import Deferred
from bids_eegfmri.derivatives.names import entity_text
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.base import Section
from bids_eegfmri.settings.recipes import flattened

SMALL_GB = 0.75  # a worker with its libraries

P = ParamSpec("P")
T = TypeVar("T")


class File(Protocol):
    """An argument that has ``files`` of this kind makes them sources of the step's outputs."""

    name: str
    uri: str


@dataclass(frozen=True)
class Context:
    """What every step is given first."""

    folder: Path
    """The step's own folder for intermediate files, which later steps may read."""
    out: Writer
    notes: list[Note] = field(default_factory=list)

    def say(self, level: Literal["info", "warning"], text: str) -> None:
        self.notes.append(Note(level, text))

    def warn(self, text: str) -> None:
        self.notes.append(Note("warning", text))

    def inform(self, text: str) -> None:
        self.notes.append(Note("info", text))

    def describe(self, text: str) -> None:
        self.notes.append(Note("method", text))


@dataclass(frozen=True)
class Handle:
    """Stands for a step's result among the arguments of a later one."""

    name: str
    required: bool = True
    loaded: bool = True


@dataclass(frozen=True)
class Node(Generic[T]):
    """A step in the plan. Its handles have the type of the value that will take their place."""

    name: str
    mem_gb: float

    @property
    def result(self) -> T:
        """Where the step failed, the later step is skipped."""
        return cast(T, Handle(self.name))

    @property
    def optional(self) -> T | None:
        """None where the step failed."""
        return optional(self.result)


def optional(result: T) -> T | None:
    return cast(T, replace(result, required=False)) if isinstance(result, Handle) else result


@dataclass(frozen=True)
class Step:
    name: str
    function: Deferred
    entities: dict[str, str]
    title: str
    arguments: dict[str, Any]
    mem_gb: float
    sources: list[str]
    settings: dict[str, Any]
    """By dotted name: all that this step and those before it were given."""
    order: int
    length: int = 1
    """As many short steps take about as long. Only the order of starting depends on it."""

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

    def add(
        self,
        function: Callable[Concatenate[Context, P], T],
        entities: Mapping[str, str],
        title: str,
        mem_gb: float = SMALL_GB,
        *,
        called: str = "",
        length: int = 1,
    ) -> Callable[P, Node[T]]:
        """Return what adds a call of the function, when it is given the arguments by keyword.

        Handles may stand anywhere in their lists, tuples and dicts. A step is named after its
        entities, and its function unless it is ``called`` otherwise.
        """
        named, own = Deferred.of(function), dict(entities)
        name = _name(called or named.name, entities)

        def added(*positional: P.args, **arguments: P.kwargs) -> Node[T]:
            if positional or name in self.steps:
                raise ValueError(f"{name} takes keywords only, and is added only once")
            sources = sorted({uri for leaf in _leaves(arguments) for uri in self._sources(leaf)})
            used = {k: v for leaf in _leaves(arguments) for k, v in self._settings(leaf).items()}
            order = len(self.steps)
            self.steps[name] = Step(
                name, named, own, title, arguments, mem_gb, sources, used, order, length
            )
            return Node(name, mem_gb)

        return added

    def find(self, function: Callable[..., T], entities: Mapping[str, str]) -> Node[T] | None:
        step = self.steps.get(_name(Deferred.of(function).name, entities))
        return Node(step.name, step.mem_gb) if step else None

    def all_ended(self, entities: Mapping[str, str] | None = None) -> list[None]:
        """Return an argument that makes a step wait for all so far, whatever their outcome.

        With ``entities``, it waits only for the steps that have just those.
        """
        names = [name for name, step in self.steps.items() if entities in (None, step.entities)]
        return [cast(None, Handle(name, required=False, loaded=False)) for name in names]

    def _settings(self, leaf: Any) -> dict[str, Any]:
        if isinstance(leaf, Handle):
            return self.steps[leaf.name].settings
        return flattened(leaf) if isinstance(leaf, Section) else {}

    def _sources(self, leaf: Any) -> list[str]:
        if isinstance(leaf, Handle):
            return self.steps[leaf.name].sources
        return [file.uri for file in _files(leaf)]


def _name(function: str, entities: Mapping[str, str]) -> str:
    return f"{entity_text(entities)}_{function}".replace("+", "_").lstrip("_")


def _files(leaf: Any) -> Sequence[File]:
    return getattr(leaf, "files", ())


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
