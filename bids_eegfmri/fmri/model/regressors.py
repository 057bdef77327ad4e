"""From events and time courses on the scanner's clock to the BOLD signal that they predict.

The response has unit area, so a long block levels off at 1, and an event of no duration is an
impulse of one second's worth, whatever the other events are. Regressors are evaluated at any
times, so volumes need not be evenly spaced.
"""

from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy import signal, stats

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.settings.fmri import GlmSettings

STEP_S = 0.01
POINT_WORTH_S = 1.0
LONGEST_POINT_S = 0.01  # Converters give a marker without a length that of one sample.
GAMMA_FWHM_S = 5.2  # that of the first lobe of Glover's response
# The lobes' dispersion, the undershoot's mean delay and its size. The responses are nilearn's to
# the last digit, without the two seconds that every worker would need to import it.
DOUBLE_GAMMAS = {"spm": (1.0, 16.0, 0.167), "glover": (0.9, 12.0, 0.48)}
SUFFIXES = ("", "_derivative", "_dispersion")


@dataclass(frozen=True)
class Events:
    """Box-cars with a height each. Weights are used as given: centre those of a modulator."""

    onsets_s: Floats
    durations_s: Floats
    weights: Floats

    @property
    def points(self) -> Mask:
        """Which events have no duration."""
        return np.asarray(~(self.durations_s > LONGEST_POINT_S))

    @property
    def worth_s(self) -> Floats:
        """The seconds of stimulation that each event stands for."""
        return np.where(self.points, POINT_WORTH_S, self.durations_s)


@dataclass(frozen=True)
class Course:
    """A signal at rising times. Its mean is removed, and stands in where it has no samples."""

    times_s: Floats
    values: Floats


Source: TypeAlias = Events | Course


def predict(
    name: str, source: Source, times_s: Floats, settings: GlmSettings, peak_s: float | None = None
) -> dict[str, Floats]:
    """Return the regressor, and after it any derivatives, made orthogonal to it as in SPM.

    With ``peak_s``, the response is a gamma function that peaks then, whatever the settings say.
    """
    if peak_s:
        return {name: _convolved(source, times_s, _gamma(peak_s))}
    if settings.hrf == "boxcar":
        return {name: _delayed(source, times_s - settings.boxcar_delay_s)}
    count = ("none", "time", "time-dispersion").index(settings.hrf_derivatives) + 1
    columns = [_convolved(source, times_s, k) for k in _kernels(settings.hrf)[:count]]
    for index in range(1, count):
        earlier = np.column_stack([*columns[:index], np.ones(len(times_s))])
        columns[index] = columns[index] - earlier @ np.linalg.lstsq(earlier, columns[index])[0]
    return {name + suffix: column for suffix, column in zip(SUFFIXES, columns, strict=False)}


def _gamma(peak_s: float) -> Floats:
    """Return a response of unit area without an undershoot, at steps of ``STEP_S``."""
    shape = 8 * np.log(2) * (peak_s / GAMMA_FWHM_S) ** 2
    return np.asarray(
        stats.gamma.pdf(np.arange(0, peak_s + 25, STEP_S), shape + 1, 0, peak_s / shape)
    )


@cache
def _kernels(hrf: str) -> list[Floats]:
    """Return the response and its two derivatives, per second, at steps of ``STEP_S``."""
    spread, undershoot_s, ratio = DOUBLE_GAMMAS[hrf]

    def response(late_s: float, first: float, second: float) -> Floats:
        times_s = np.linspace(0, 32, round(32 / STEP_S)) - STEP_S - late_s
        lobes = ((6, first), (undershoot_s, second))
        rise, dip = (stats.gamma.pdf(times_s, mean_s / own, scale=own) for mean_s, own in lobes)
        return np.asarray((rise - ratio * dip) / np.sum(rise - ratio * dip) / STEP_S)

    usual = response(0, spread, spread)
    by_spread = (response(0, spread, 1) - response(0, spread + 0.01, 1)) / 0.01
    return [usual, (usual - response(0.1, spread, spread)) / 0.1, by_spread]


def _convolved(source: Source, times_s: Floats, kernel: Floats) -> Floats:
    lags_s = np.arange(len(kernel)) * STEP_S
    if isinstance(source, Course):
        fine_s = np.arange(times_s[0] - lags_s[-1], times_s[-1] + 1, STEP_S)
        response = signal.fftconvolve(_centred(source, fine_s), kernel * STEP_S)[: len(fine_s)]
        return np.asarray(np.interp(times_s, fine_s, response))
    since_s = times_s[:, None] - source.onsets_s
    rise, ended_s = np.cumsum(kernel) * STEP_S, since_s - source.durations_s
    responses = np.interp(since_s, lags_s, rise, 0) - np.interp(ended_s, lags_s, rise, 0)
    points = source.points
    responses[:, points] = POINT_WORTH_S * np.interp(since_s[:, points], lags_s, kernel, 0, 0)
    return np.asarray(responses @ source.weights)


def _delayed(source: Source, times_s: Floats) -> Floats:
    """Return the source's mean over one volume's time around each of the times."""
    width_s = float(np.median(np.diff(times_s)))
    if isinstance(source, Course):
        around_s = times_s[:, None] + np.arange(-width_s / 2, width_s / 2, STEP_S)
        return np.asarray(_centred(source, around_s).mean(1))
    since_s = times_s[:, None] - source.onsets_s + width_s / 2
    lasting_s, within = source.durations_s, (since_s > 0) & (since_s <= width_s)
    covered_s = np.clip(since_s, 0, lasting_s) - np.clip(since_s - width_s, 0, lasting_s)
    covered_s = np.where(source.points, POINT_WORTH_S * within, covered_s)
    return np.asarray(covered_s @ source.weights / width_s)


def _centred(course: Course, times_s: Floats) -> Floats:
    known = np.isfinite(course.values)
    values = course.values[known] - course.values[known].mean()
    return np.asarray(np.interp(times_s, course.times_s[known], values, 0, 0))
