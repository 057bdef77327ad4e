"""Rank tests over participants, each as a row of one table. NaN marks a missing value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats


@dataclass(frozen=True)
class Outcome:
    test: str
    n: int
    mean: float = np.nan
    sd: float = np.nan
    statistic: float = np.nan
    p: float = np.nan
    remark: str | None = None


def summary(values: pd.Series) -> Outcome:
    return Outcome("mean", values.count(), values.mean(), values.std())


def wilcoxon(differences: pd.Series) -> Outcome:
    values = differences.dropna()
    described = "Wilcoxon", len(values), values.mean(), values.std()
    if (differing := int((values != 0).sum())) < 2:
        return Outcome(*described, remark="fewer than two differences")
    found, least_p = stats.wilcoxon(values), 2.0 ** (1 - differing)
    remark = f"too few for p to fall below {least_p:.2g}" if least_p > 0.05 else None
    return Outcome(*described, found.statistic, found.pvalue, remark)


def spearman(first: pd.Series, second: pd.Series) -> Outcome:
    pairs = pd.concat([first, second], axis=1).dropna()
    if len(pairs) < 3 or pairs.nunique().min() < 2:
        return Outcome("Spearman", len(pairs), remark="fewer than three pairs, or no variation")
    found = stats.spearmanr(pairs.iloc[:, 0], pairs.iloc[:, 1])
    if len(pairs) < 5:  # no order of so few is significant, whatever the approximation says
        return Outcome("Spearman", len(pairs), statistic=found.statistic, remark="too few for a p")
    # For a perfect order the approximation gives 0, where chance gives two orders among all.
    p = 2 / math.factorial(len(pairs)) if np.isclose(abs(found.statistic), 1) else found.pvalue
    return Outcome("Spearman", len(pairs), statistic=found.statistic, p=p)


def kruskal(samples: Mapping[str, pd.Series]) -> Outcome:
    kept = {name: values.dropna() for name, values in samples.items() if values.count()}
    count, levels = sum(map(len, kept.values())), " / ".join(kept)
    if len(kept) < 2 or min(map(len, kept.values())) < 2 or pd.concat(kept).nunique() < 2:
        return Outcome("Kruskal-Wallis", count, remark=f"{levels}: too few values")
    found = stats.kruskal(*kept.values())
    rough = ": p is rough with under five in each" if min(map(len, kept.values())) < 5 else ""
    return Outcome(
        "Kruskal-Wallis", count, statistic=found.statistic, p=found.pvalue, remark=levels + rough
    )


def against_published(values: pd.Series, mean: float, sd: float, n: int) -> Outcome:
    """Welch's test, since a publication gives no values to rank."""
    differences = values.dropna() - mean
    described = "Welch", len(differences), differences.mean(), differences.std()
    if len(differences) < 2:
        return Outcome(*described, remark="fewer than two values")
    found = stats.ttest_ind_from_stats(*described[2:], len(differences), 0, sd, n, equal_var=False)
    return Outcome(
        *described, found.statistic, found.pvalue, f"against {mean:g} ± {sd:g} (n = {n})"
    )
