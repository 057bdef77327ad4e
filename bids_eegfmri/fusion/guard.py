"""Whether an EEG regressor could owe its map to head motion or to the task.

A movement of a fraction of a millimetre puts power into the EEG and signal into the images at the
same moment (Fellner et al., 2016).
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats
from bids_eegfmri.fmri.regressors import Course, predict
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.fmri import GlmSettings

PARAMETERS = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
DISPLACEMENT = "framewise_displacement"
ADVICE = {
    "motion": "Its map may show movement and not brain activity; look at the bad stretches and "
    "at clusters on the brain's edge.",
    "task": "Its map shows only what the task regressors leave unexplained, and may also hold "
    "task responses whose shape they miss.",
}


def motion_courses(
    confounds: pd.DataFrame, times_s: Floats, settings: GlmSettings
) -> dict[str, Floats]:
    """The six parameters, the displacement, and the response that the displacement would give.

    The last is what a movement's artifact in the EEG looks like once it has been convolved.
    """
    courses = {
        name: np.nan_to_num(confounds[name].to_numpy(float))
        for name in (*PARAMETERS, DISPLACEMENT)
        if name in confounds
    }
    if DISPLACEMENT in courses:
        name = f"{DISPLACEMENT}_convolved"
        # Displacement is measured between a volume and the one before it.
        between_s = times_s - np.median(np.diff(times_s)) / 2
        course = Course(between_s, courses[DISPLACEMENT])
        courses[name] = predict(name, course, times_s, settings)[name]
    return courses


def correlations(
    regressor: Floats, others: Mapping[str, Mapping[str, Floats]], drift: Floats
) -> pd.DataFrame:
    """Correlate with each named course of each kind, after removing the columns of ``drift``.

    Slow signals correlate by chance, and the model does not use what the drift explains.
    """

    def detrended(course: Floats) -> Floats:
        left = course - drift @ np.linalg.lstsq(drift, course)[0]
        size = np.linalg.norm(left)
        return np.asarray(left / (size if size > 1e-9 * np.linalg.norm(course) else np.nan))

    own = detrended(regressor)
    rows = [
        (kind, name, float(own @ detrended(course)))
        for kind, courses in others.items()
        for name, course in courses.items()
    ]
    return pd.DataFrame(rows, columns=["kind", "against", "r"])


def warnings(label: str, table: pd.DataFrame, limit: float) -> list[Note]:
    """Warn of the highest correlation of each kind, where it reaches the limit."""
    high = table[table.r.abs() >= limit].sort_values("r", key=abs, ascending=False)
    return [
        Note(
            "warning",
            f"{label} correlates with {'head motion' if row.kind == 'motion' else 'the task'} "
            f"({row.against}: r = {row.r:.2f}). {ADVICE[row.kind]}",
        )
        for row in high.drop_duplicates("kind").itertuples()
    ]
