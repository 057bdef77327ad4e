"""From one estimate per participant to what is tested: means, differences and slopes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_eegfmri.arrays import Floats
from bids_eegfmri.events import difference_label, label


@dataclass(frozen=True)
class Design:
    """One tested column, and the columns that it is adjusted for. Rows are participants."""

    suffix: str
    """Added to the contrast's label; empty for the plain mean."""
    description: str
    tested: Floats
    nuisance: Floats

    @property
    def is_mean(self) -> bool:
        return bool(np.ptp(self.tested) == 0)

    @property
    def dof(self) -> int:
        return len(self.tested) - len(self.nuisance.T) - (1 if self.is_mean else 2)

    @property
    def problem(self) -> str | None:
        """Why the effect cannot be estimated, if it cannot."""
        if self.dof < 1:
            return f"{len(self.tested)} participants are too few to estimate its variance"
        columns = [np.ones(len(self.tested))] + [self.tested] * (not self.is_mean)
        matrix = np.column_stack([*columns, self.nuisance])
        if np.linalg.matrix_rank(matrix) < matrix.shape[1]:
            return "the covariates are constant, or repeat each other or the groups"
        return None

    @property
    def outcomes(self) -> int:
        """How many different two-sided results relabelling can give; p is at least its inverse."""
        if self.is_mean:
            return int(2 ** (len(self.tested) - 1))
        counts = np.unique(self.tested, return_counts=True)[1]
        orders = math.factorial(len(self.tested)) // math.prod(map(math.factorial, counts))
        centred = np.sort(self.tested - self.tested.mean())
        return orders // 2 if np.allclose(centred, -centred[::-1]) else orders


def designs(covariates: pd.DataFrame, groups: pd.Series | None) -> Iterator[Design]:
    """Yield the mean, each difference between two groups, and each numeric covariate's slope."""
    adjusted = f", allowing for {', '.join(covariates)}" if covariates.shape[1] else ""
    yield Design("", f"one-sample t test{adjusted}", np.ones(len(covariates)), _coded(covariates))
    grouped = covariates
    if groups is not None:
        grouped = covariates.assign(**{str(groups.name): groups})
        levels = sorted(groups.unique())
        for index, first in enumerate(levels):
            for second in levels[index + 1 :]:
                others = pd.get_dummies(groups).drop(columns=[first, second]).astype(float)
                yield Design(
                    difference_label(label(first), label(second)),
                    f"two-sample t test, {first} minus {second}{adjusted}",
                    (groups == first).to_numpy(float),
                    np.hstack([_coded(covariates), _coded(others)]),
                )
    for name in covariates.select_dtypes("number"):
        if covariates[name].nunique() > 1:
            others = _coded(grouped.drop(columns=name))
            yield Design(
                label(f"by {name}"), f"slope on {name}", covariates[name].to_numpy(), others
            )


def _coded(table: pd.DataFrame) -> Floats:
    """Centred columns, with an indicator for each further level of a text column."""
    if not table.shape[1]:
        return np.empty((len(table), 0))
    values = pd.get_dummies(table, drop_first=True).to_numpy(float)
    return np.asarray(values - values.mean(axis=0))
