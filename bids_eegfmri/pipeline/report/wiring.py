"""The end of a participant's graph."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bids_eegfmri.deferred import modules
from bids_eegfmri.engine.plan import Plan
from bids_eegfmri.settings import Settings

if TYPE_CHECKING:
    from bids_eegfmri.pipeline.report import steps
else:
    (steps,) = modules(__package__, "steps")


def add_report(plan: Plan, settings: Settings) -> None:
    """Several steps draw the figures, since by then nothing else is left to keep a core busy."""
    label, subject, after = plan.participant, {"sub": plan.participant}, plan.all_ended()
    drawn = [
        plan.add(steps.draw_figures, subject, f"Figures: {part}", called=f"figures_{part}")(
            participant=label, part=part, settings=settings, after=after
        ).optional
        for part in ("cleaning", "images", "responses", "fusion")
    ]
    plan.add(steps.report, subject, "Report")(participant=label, drawn=drawn)
