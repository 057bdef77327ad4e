"""Errors whose message is meant for the user, each with the exit code that it gives."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class UserError(Exception):
    """Shown as one line, without a traceback: which file, what is wrong, and what to do."""

    exit_code = 1


class InputError(UserError, ValueError):
    """A file or recording cannot be used. It fails its own run and no other."""


class NotBidsError(UserError):
    """The input folder is not a BIDS dataset."""

    exit_code = 16


class NoMatchError(UserError):
    """The filters leave nothing to work on."""

    exit_code = 18


class UsageError(UserError, ValueError):
    """An option or a setting is wrong."""

    exit_code = 64


class MissingInputError(UserError):
    """A folder or file named on the command line does not exist."""

    exit_code = 66


class OutputError(UserError):
    """The output or work folder cannot be written."""

    exit_code = 73


@contextmanager
def naming(*paths: Path) -> Iterator[None]:
    """Put the files' names before what the science, which knows no files, finds wrong with them."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{', '.join(path.name for path in paths)}: {error}") from error
