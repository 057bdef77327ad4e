"""The last step of a participant."""

from bids_eegfmri.graph.plan import Context
from bids_eegfmri.report.participant import write_participant_report
from bids_eegfmri.settings import Settings


def report(ctx: Context, *, participant: str, settings: Settings, after: list[object]) -> None:
    """Write the report from the derivatives; ``after`` and ``settings`` only say when it is due."""
    write_participant_report(ctx.out.root, participant, ctx.out.announce)
