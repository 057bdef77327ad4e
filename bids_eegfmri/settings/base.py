"""What every section of the settings has in common."""

from typing import Annotated, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, StringConstraints


class Section(BaseModel):
    """A frozen group of settings. Each field has a default and a ``description``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Label: TypeAlias = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9]{1,64}$")]
"""Text that may stand in a file name."""

Names: TypeAlias = Annotated[tuple[str, ...], BeforeValidator(_listed)]
"""One name or a list of them."""

Selection: TypeAlias = dict[str, Annotated[tuple[str | float, ...], BeforeValidator(_listed)]]
"""Columns of ``events.tsv``, each with the value or values that keep a row."""
