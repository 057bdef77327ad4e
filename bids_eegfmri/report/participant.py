"""A participant's report."""

from collections.abc import Callable
from pathlib import Path

from bids_eegfmri.derivatives.records import load_records
from bids_eegfmri.derivatives.writer import Writer


def write_participant_report(
    root: Path, participant: str, announce: Callable[[Path], None] = lambda _: None
) -> None:
    with Writer(root, announce=announce).file("report", {"sub": participant}) as path:
        path.write_text(f"{len(load_records(root, participant))} steps")
