"""What a page is made of: sections of pictures and tables."""

import base64
import io
import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bids_eegfmri.notes import Note

log = logging.getLogger(__name__)
T = TypeVar("T")

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
BLUE, ORANGE, GREEN, PINK, RED, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#D55E00",
    "#56B4E9",
)
GREY = "#808080"
COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY, "#000000")
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # finding a title's place takes a fifth of the drawing
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.cycler(linestyle=["-", "--", ":"]) * mpl.cycler(color=COLOURS),
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a trial type is no formula
}
WIDTH_IN, DPI = 10, 110
MOST_ROWS = 40
NOT_DRAWN = "A figure could not be drawn"


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    """Says what good looks like."""
    webp: str


@dataclass(frozen=True)
class Link:
    text: str
    target: str


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Link]]


Block = Picture | Table


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def canvas(height_in: float) -> Figure:
    return Figure((WIDTH_IN, height_in), DPI, layout="constrained")


def picture(title: str, caption: str, figure: Figure) -> Picture:
    stream = io.BytesIO()
    (drawn := FigureCanvasAgg(figure)).draw()  # savefig would draw twice
    image = Image.fromarray(np.asarray(drawn.buffer_rgba())).convert("RGB")
    image.save(stream, "webp", quality=85, method=1)
    return Picture(title, caption, base64.b64encode(stream.getvalue()).decode())


def table(
    title: str, caption: str, frame: pd.DataFrame, columns: Mapping[str, str], most: int = MOST_ROWS
) -> Table:
    """Show those of ``columns`` (name and heading) that hold anything."""
    shown = [name for name in columns if name in frame and frame[name].notna().any()]
    if len(frame) > most:
        caption += f" These are the first {most} of {len(frame)} rows; the TSV file has all."
    rows = [
        [cell(value) for value in row]
        for row in _with_distances(frame)[shown].head(most).to_numpy(object)
    ]
    return Table(title, caption, [columns[name] for name in shown], rows)


def _with_distances(frame: pd.DataFrame) -> pd.DataFrame:
    """Put the distance to a region, where there is one, after its name."""
    for distance in frame.filter(regex="region_distance_mm$"):
        name = distance.removesuffix("_distance_mm")
        pairs = zip(frame[name], frame[distance], strict=True)
        frame = frame.assign(
            **{name: [f"{region} ({mm:.0f} mm away)" if mm > 0 else region for region, mm in pairs]}
        )
    return frame


def cell(value: Any) -> str | Link:
    if isinstance(value, str | Link):
        return value
    if value is None or pd.isna(value):
        return "\N{EN DASH}"
    return (
        f"{value:.0f}" if abs(value) >= 100 or math.isclose(value, round(value)) else f"{value:.3g}"
    )


def section(title: str, subject: T, *drawers: Callable[[T], Iterable[Block]]) -> Section:
    """Draw what can be drawn. One figure that fails must not cost the reader all the others."""
    made = Section(title)
    for draw in drawers:
        try:
            with mpl.rc_context(STYLE):
                for block in draw(subject):
                    made.blocks.append(block)
        except Exception as error:
            log.debug("%s", NOT_DRAWN, exc_info=True)
            made.notes.append(Note("warning", f"{NOT_DRAWN} ({draw.__name__}): {error!r}"))
    return made
