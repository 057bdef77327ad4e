"""Telling two conditions apart in single trials, window by window, after Goldman et al.

The discriminator is Fisher's, with one covariance for all windows. Its leave-one-out values then
have a closed form, which makes it cheap to repeat the whole search for every permutation.
The paper's own, a logistic regression, is in ``logistic``.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
from scipy import stats

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.evoked.epochs import cut_epochs
from bids_eegfmri.eeg.trials import logistic
from bids_eegfmri.settings.analysis import EvokedSettings, TrialsSettings

SIGNIFICANCE = 0.05
# Labels in random order repeat more often than this many standard errors in one run of 700.
BLOCKED_Z = 3.0
# Towards the identity. It keeps the fit defined where a reference or a projection has taken away
# rank; much more would hide the quiet directions in which a response stands out.
SHRINKAGE = 0.03


@dataclass(frozen=True)
class Windows:
    """Each event's mean voltage in each sliding window."""

    means_uv: Floats
    """(events, windows, channels), NaN where the trial is rejected or the window is bad."""
    centres_s: Floats
    channels: tuple[str, ...]

    @classmethod
    def joined(cls, runs: Sequence["Windows"]) -> "Windows":
        """Put the events of several runs together, on the channels that are good in all."""
        shared = tuple(c for c in runs[0].channels if all(c in run.channels for run in runs))
        parts = [run.means_uv[:, :, [run.channels.index(c) for c in shared]] for run in runs]
        return cls(np.concatenate(parts), runs[0].centres_s, shared)


def sliding_windows(
    raw: mne.io.BaseRaw,
    events: pd.DataFrame,
    status: tuple[str, ...],
    evoked: EvokedSettings,
    settings: TrialsSettings,
) -> Windows:
    """Measure the trials that the ``status`` of the averaged epochs keeps.

    A high-pass takes the place of the baseline, whose own noise would enter every window.
    """
    filtered = evoked.model_copy(update={"highpass_hz": settings.highpass_hz})
    epochs = cut_epochs(raw, events, filtered, status, baseline=not settings.highpass_hz)
    start_s, stop_s = evoked.active_window
    width_s = min(settings.width_s, stop_s - start_s)
    starts_s = np.arange(start_s, stop_s - width_s + 1e-9, settings.step_s)
    means_uv = [epochs.mean_uv((at_s, at_s + width_s)) for at_s in starts_s]
    return Windows(np.stack(means_uv, axis=1), starts_s + width_s / 2, epochs.channels)


@dataclass(frozen=True)
class Discrimination:
    az: Floats
    """(windows,): area under the ROC curve of the held-out values; NaN with too few trials."""
    threshold: float
    """The best Az of all windows exceeds this in 5% of permutations."""
    p: float
    """Of the best Az, allowing for the search."""
    best: int
    values: Floats
    """(events,) in the best window, in standard deviations from midway between the conditions."""
    patterns_uv: Floats
    """(windows, channels): the difference between the conditions' means, which is the forward
    model of Fisher's discriminator."""
    blocked: bool
    """Whether the conditions come in blocks, so that labels were rotated and not shuffled."""


def discriminate(
    windows: Windows, first: Mask, second: Mask, settings: TrialsSettings, seed: int
) -> Discrimination | None:
    """Values are positive for the events in ``first``. None when no window has enough trials."""
    present = np.isfinite(windows.means_uv).all(axis=2) & (first | second)[:, None]
    trials = np.flatnonzero(present.any(axis=1))
    enough = np.minimum(present[first].sum(axis=0), present[second].sum(axis=0))
    if not windows.channels or enough.max() < settings.min_trials:
        return None
    blocked = _in_blocks(first[trials])
    labels = _relabelled(first[trials], blocked, settings.permutations, seed)

    count = len(windows.centres_s)
    az = np.full((count, labels.shape[1]), np.nan)
    values = np.full((count, len(first)), np.nan)
    patterns_uv = np.full((count, len(windows.channels)), np.nan)
    separation = np.full(count, -np.inf)
    means_uv = np.where(present[..., None], windows.means_uv, np.nan).astype(float)
    usable = np.flatnonzero(enough >= settings.min_trials)
    centred = means_uv[:, usable] - np.nanmean(means_uv[:, usable], axis=0)
    weighted = _weighted_by_the_others(centred) if settings.method == "lda" else None
    for column, index in enumerate(usable):
        rows = present[:, index]
        if weighted is None:
            held_out = logistic.held_out(centred[rows, column], labels[rows[trials]])
        else:
            held_out = _held_out(
                centred[rows, column], weighted[rows, column], labels[rows[trials]]
            )
        az[index] = area_under_roc(held_out, labels[rows[trials]])
        values[index, rows] = _standardised(held_out[:, 0], first[rows])
        patterns_uv[index] = np.subtract(
            *(means_uv[rows & group, index].mean(axis=0) for group in (first, second))
        )
        separation[index] = np.nanmean(values[index, first]) - np.nanmean(values[index, second])

    # Az is 1 in several windows when the conditions differ a lot; then their distance decides.
    best = int(np.lexsort((separation, np.nan_to_num(az[:, 0])))[-1])
    maxima = np.nan_to_num(az).max(axis=0)
    threshold = float(np.quantile(maxima, 1 - SIGNIFICANCE, method="inverted_cdf"))
    p = float(np.mean(maxima >= maxima[0]))
    return Discrimination(az[:, 0], threshold, p, best, values[best], patterns_uv, blocked)


def _weighted_by_the_others(centred: Floats) -> Floats:
    """Multiply each of (events, windows, channels) by the other trials' inverse covariance.

    The noise is the same throughout the epoch, so all windows together estimate its covariance far
    better than the few hundred trials of one window can.
    """
    counts = np.isfinite(centred[:, :, 0]).sum(axis=0)
    # Leaving a trial out also moves the mean, which this factor allows for.
    own = np.nan_to_num(centred) * np.sqrt(counts / (counts - 1))[:, None]
    flat = np.nan_to_num(centred).reshape(-1, centred.shape[2])
    scatter, identity = flat.T @ flat, np.eye(flat.shape[1])
    weighted = np.zeros_like(centred)
    for row in np.flatnonzero(own.any(axis=(1, 2))):
        others = scatter - own[row].T @ own[row]
        others = (1 - SHRINKAGE) * others + SHRINKAGE * others.diagonal().mean() * identity
        weighted[row] = np.linalg.solve(others, np.nan_to_num(centred[row]).T).T
    return weighted


def _held_out(centred: Floats, weighted: Floats, labels: Mask) -> Floats:
    """(trials, labellings): project each trial on the other trials' difference of means."""
    targets = labels - labels.mean(axis=0)
    own = np.sum(weighted * centred, axis=1, keepdims=True) * len(labels) / (len(labels) - 1)
    return np.asarray(weighted @ (centred.T @ targets) - own * targets)


def area_under_roc(values: Floats, labels: Mask) -> Floats:
    """For each column, by the rank sum."""
    positive = labels.sum(axis=0)
    pairs = positive * (len(labels) - positive)
    rows = np.ascontiguousarray(values.T)
    if (np.diff(np.sort(rows)) > 0).all():
        sums = np.take_along_axis(labels.T, np.argsort(rows), -1) @ np.arange(1.0, len(labels) + 1)
    else:  # ties share their rank
        sums = np.sum(stats.rankdata(values, axis=0) * labels, axis=0)
    wins = sums - positive * (positive + 1) / 2
    return np.asarray(wins / np.where(pairs > 0, pairs, np.nan))


def _standardised(values: Floats, labels: Mask) -> Floats:
    means = values[labels].mean(), values[~labels].mean()
    return np.asarray((values - np.mean(means)) / np.std(values - np.where(labels, *means), ddof=2))


def _in_blocks(labels: Mask) -> bool:
    return bool(np.corrcoef(labels[1:], labels[:-1])[0, 1] * np.sqrt(len(labels)) > BLOCKED_Z)


def _relabelled(labels: Mask, blocked: bool, permutations: int, seed: int) -> Mask:
    """(trials, labellings), the true one first.

    Neighbouring trials share slow noise. Shuffling blocks apart would count that as an effect;
    rotating them is much stricter, though not exact, since a run does not end as it began.
    """
    rng = np.random.default_rng(seed)
    if blocked:
        shifts = rng.permutation(np.arange(1, len(labels)))[:permutations]
        return np.column_stack([labels, *(np.roll(labels, shift) for shift in shifts)])
    return np.column_stack([labels, *(rng.permutation(labels) for _ in range(permutations))])
