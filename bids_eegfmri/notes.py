"""What a method tells the user beside its numbers. Every note ends up in the report."""

import warnings
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Note:
    """One or two plain sentences.

    ``warning`` means that a result may be wrong or is missing, and says what to do about it.
    ``info`` records a choice that was made from the data. ``method`` is a sentence for the
    methods paragraph, in the past tense and with the values that were used.
    """

    level: Literal["info", "warning", "method"]
    text: str


class InputNotice(UserWarning):
    """A reader had to assume something about a file. Inside a step it becomes a warning note."""


def notice(text: str) -> None:
    warnings.warn(text, InputNotice, stacklevel=2)
