"""Checking the folders on the command line before anything is written."""

import tempfile
from pathlib import Path

from bids_eegfmri.errors import MissingInputError, OutputError, UsageError


def check_folders(bids_dir: Path, output_dir: Path, work_dir: Path, fmriprep: Path | None) -> None:
    """Take resolved paths, so that no link can hide that two of them are the same."""
    for folder in filter(None, (bids_dir, fmriprep)):
        if not folder.is_dir():
            raise MissingInputError(f"{folder} does not exist, or is not a folder.")
    for role, folder in (("output", output_dir), ("work", work_dir)):
        # BIDS sets derivatives/NAME aside for results; all else in a dataset is input.
        in_derivatives = bids_dir / "derivatives" in folder.parents
        in_input = folder.is_relative_to(bids_dir) and not in_derivatives
        if in_input or (fmriprep and folder.is_relative_to(fmriprep)):
            raise UsageError(
                f"The {role} folder {folder} is the input or lies in it. Choose another, such as "
                f"{bids_dir / 'derivatives' / 'bids-eegfmri'}."
            )
    if work_dir.is_relative_to(output_dir):
        top = work_dir.relative_to(output_dir).parts[:1]
        if not top or top[0].startswith("sub-") or top[0] in ("group", "logs"):
            raise UsageError(f"The work folder {work_dir} would lie among the results.")


def make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OutputError(f"{folder} cannot be written: {error.strerror}.") from None
