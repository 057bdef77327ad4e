"""The EEG's regressors against what could fake them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_eegfmri.derivatives.runs import Results
from bids_eegfmri.report.blocks import BLUE, ORANGE, Block, canvas, picture, table


def regressors(run: Results) -> Iterator[Block]:
    output, confounds = run.output("eeg_regressors"), run.output("confounds")
    if not (output and confounds):
        return
    courses, times_s = output.table(), np.array(run.content("bold_quality")["VolumeTimes"])
    figure = canvas(1.3 + 0.9 * courses.shape[1])
    *rows, last = figure.subplots(courses.shape[1] + 1, sharex=True)
    for axes, name in zip(rows, courses, strict=True):
        axes.plot(times_s, (courses[name] - courses[name].mean()) / courses[name].std(), color=BLUE)
        axes.set_ylabel(f"{name}\n(SD)", rotation=0, ha="right", va="center")
    last.plot(times_s, confounds.table()["framewise_displacement"], color=ORANGE)
    last.set_ylabel("Head motion\n(mm)", rotation=0, ha="right", va="center")
    last.set_xlabel("Time from the first stored volume (s)")
    yield picture(
        "EEG regressors and head motion",
        "A regressor should not peak a few seconds after each movement.",
        figure,
    )

    found = [
        {"name": name, "what": figures["Description"]}
        | {kind: _strongest(figures[kind]) for kind in ("Motion", "Task")}
        for name, figures in run.content("fusion_quality")["Regressors"].items()
    ]
    columns = {
        "name": "Regressor",
        "what": "Made from",
        "Motion": "Largest r with motion",
        "Task": "Largest r with the task",
    }
    yield table(
        "",
        "Near zero, the regressor's map is its own and not the motion's or the task's.",
        pd.DataFrame(found),
        columns,
    )


def _strongest(correlations: dict[str, float | None]) -> str | None:
    known = {name: r for name, r in correlations.items() if r is not None}
    name = max(known, key=lambda name: abs(known[name]), default=None)
    return None if name is None else f"{known[name]:.2f} ({name})"
