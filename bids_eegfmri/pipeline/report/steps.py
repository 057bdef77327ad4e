"""The last steps of a participant. They read the derivatives; ``after`` only makes them wait."""

from bids_eegfmri.engine.plan import Context
from bids_eegfmri.report import participant as page
from bids_eegfmri.settings import Settings


def draw_figures(
    ctx: Context, *, participant: str, part: str, settings: Settings, after: list[None]
) -> page.Drawn:
    return page.draw(ctx.out.root, participant, page.PARTS[part])


def report(ctx: Context, *, participant: str, drawn: list[page.Drawn | None]) -> None:
    ready = {key: made for part in filter(None, drawn) for key, made in part.items()}
    page.write_participant_report(ctx.out.root, participant, ctx.out.announce, ready)
