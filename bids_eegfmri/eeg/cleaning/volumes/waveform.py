"""Find scans by their artifact alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, signal

from bids_eegfmri.arrays import Floats
from bids_eegfmri.eeg.cleaning.volumes import comb, period
from bids_eegfmri.eeg.cleaning.volumes.bounds import delimit
from bids_eegfmri.eeg.cleaning.volumes.scan import Scan, on_line
from bids_eegfmri.eeg.convolution import oversampled
from bids_eegfmri.eeg.filters import filtered
from bids_eegfmri.eeg.signals import vertex

OVERSAMPLING = 4
BLOCK_S = 0.25
SEARCH_S = 40.0  # holds three volumes of the slowest sparse designs
LEAST_PEAK_UV = 40  # over 30 Hz, where EEG and pulse stay well below and gradients far above
LEAST_VOLUMES = 5
ALIASED_BELOW_HZ = 900  # amplifiers for the scanner pass 250 Hz and fall off slowly
WANDER_S = 0.008  # how far a volume may be from its expected place: under half a slice
STEADY_S = 20e-6  # a scatter about the line that head movement alone can cause
MOST_FAILURES = 8
BACKGROUND_UV = 8.0  # what a whitened trace is scaled to: EEG as it is over 30 Hz
USUAL_SLICE_HZ = 25.0  # slices mostly come slower, and what a pump sets ringing is faster
SHORTEST_BURST_S = 0.1
WEAK_LIKENESS = 0.4  # for following a weak artifact; noise alone stays under half of it
CRYSTAL_S = 300e-6  # the mains, and motors that run on it, wander by more within a minute


@dataclass(frozen=True)
class Trace:
    """The fast part of a few typical channels, oversampled."""

    waves: Floats
    rate_hz: float
    source_rate_hz: float
    whitened: bool = False

    @property
    def aliased(self) -> bool:
        return self.source_rate_hz < ALIASED_BELOW_HZ


def make_trace(data: Sequence[Floats], rate_hz: float, source_rate_hz: float) -> Trace:
    """Choose channels with a strong artifact, but not the strongest, which may be faulty."""
    order = np.argsort([np.abs(np.diff(row)).mean() for row in data])
    chosen = np.unique(order[(np.array([0.5, 0.6, 0.7, 0.8]) * len(order)).astype(int)])
    waves = filtered(np.array([data[row] for row in chosen]), rate_hz, min(30, rate_hz / 4), None)
    return Trace(_oversampled(waves), OVERSAMPLING * rate_hz, source_rate_hz)


def _oversampled(waves: Floats) -> Floats:
    return oversampled(waves, OVERSAMPLING, reach=10)


def find_scans(trace: Trace, tr_s: float | None) -> list[Scan]:
    """Return every series of repeating volumes, in order; none if there is no artifact."""
    scans = [scan for scan in _series(trace, tr_s) if _is_scanner(scan, trace, tr_s)]
    if len(scans) == 1 and _is_unbroken(scans[0]):
        return scans
    # A weak artifact is missed, or found in pieces.
    waves = comb.whitened(trace.waves[:, ::OVERSAMPLING], trace.rate_hz / OVERSAMPLING)
    trace = replace(trace, waves=_oversampled(BACKGROUND_UV * waves), whitened=True)
    weak = [scan for scan in _series(trace, tr_s) if _is_scanner(scan, trace, tr_s)]
    return weak if _measured_s(weak) > 1.1 * _measured_s(scans) else scans


def _is_scanner(scan: Scan, trace: Trace, tr_s: float | None) -> bool:
    """The heart and pumps repeat too, and whitening brings out stimulators as well."""
    expected = abs(scan.period_s / (tr_s or np.inf) - 1) < period.TR_TOLERANCE
    ends = scan.stop_s - scan.start_s < trace.waves.shape[1] / trace.rate_hz - scan.period_s
    if not trace.whitened:
        return _keeps_time(scan, trace) or bool(scan.slice_hz and (expected or ends))
    lasts = scan.acquisition_s > SHORTEST_BURST_S and _is_unbroken(scan)
    lasts &= scan.stop_s - scan.start_s > comb.SEGMENT_S  # the filter rings at the file's ends
    sliced = (scan.slice_hz or np.inf) < USUAL_SLICE_HZ
    return lasts and _keeps_time(scan, trace) and (expected or ends or sliced)


def _is_unbroken(scan: Scan) -> bool:
    return _measured_s([scan]) > 0.9 * (scan.stop_s - scan.start_s) - 2 * scan.period_s


def _measured_s(scans: list[Scan]) -> float:
    timed = [(s.measured_s, s.period_s) for s in scans if s.measured_s is not None]
    return float(sum(np.isfinite(measured_s).sum() * period_s for measured_s, period_s in timed))


def _keeps_time(scan: Scan, trace: Trace) -> bool:
    assert scan.measured_s is not None
    scatter_s = np.nanmedian(np.abs(scan.measured_s - scan.fitted_s()))
    return bool(scatter_s < CRYSTAL_S * (3 if trace.aliased else 1))


def _series(trace: Trace, tr_s: float | None) -> list[Scan]:
    block = round(BLOCK_S * trace.rate_hz)
    peaks_uv = sum(map(np.abs, trace.waves[1:]), np.abs(trace.waves[0])) / len(trace.waves)
    peaks_uv = peaks_uv[: len(peaks_uv) // block * block].reshape(-1, block).max(axis=1)
    followed = period.envelope(trace.waves, trace.rate_hz) if trace.aliased else trace.waves
    scans: list[Scan] = []
    failures, least_uv = 0, float(LEAST_PEAK_UV)
    while failures < MOST_FAILURES and (window := _loudest(peaks_uv, least_uv)):
        first, last = window
        scan = _scan_at(trace, followed, first * block, last * block, tr_s)
        # The two parts of a scan that was cut reach into each other by a slice or so.
        same = [other for other in scans if scan and scan.overlap_s(other) >= scan.period_s]
        if scan and _measured_s([scan]) > 1.2 * _measured_s(same):
            scans = [other for other in scans if not any(other is old for old in same)] + [scan]
            least_uv = max(least_uv, 0.1 * np.percentile(peaks_uv[first:last], 95))
            first = max(int(scan.start_s / BLOCK_S) - 1, 0)
            last = int(scan.stop_s / BLOCK_S) + 2
        else:
            failures += 1
            last = first + max((last - first) // 2, 1)  # a scan may begin in the other half
        peaks_uv[first:last] = 0
    return sorted(scans, key=lambda scan: scan.start_s)


def _loudest(peaks_uv: Floats, least_uv: float) -> tuple[int, int] | None:
    """Return the blocks to search next: where the most are loud, without quiet ends."""
    if np.count_nonzero(peaks_uv > least_uv) < LEAST_VOLUMES:
        return None
    loudness = np.log(np.maximum(peaks_uv / least_uv, 1))
    width = min(round(SEARCH_S / BLOCK_S), len(loudness))
    first = int(np.convolve(loudness, np.ones(width), "valid").argmax())
    part = peaks_uv[first : first + width]
    loud = np.flatnonzero(part > max(least_uv, 0.3 * np.sort(part)[-min(5, width)]))
    if not len(loud):
        return None
    # Of several scans in the window, take the longest: pauses within one are all alike.
    gaps = np.diff(loud, prepend=loud[0])
    usual = np.sort(gaps)[-min(3, len(gaps))]
    loud = max(np.split(loud, np.flatnonzero(gaps > 2 * usual + 2)), key=len)
    return first + int(loud[0]), first + int(loud[-1]) + 1


def _scan_at(
    trace: Trace, followed: Floats, first: int, last: int, tr_s: float | None
) -> Scan | None:
    rate_hz = trace.rate_hz
    first += round(BLOCK_S * rate_hz)
    if last - first < LEAST_VOLUMES * period.SHORTEST_TR_S * rate_hz:
        return None
    period_s = period.find_period(
        trace.waves[:, first:last], rate_hz, trace.source_rate_hz, tr_s, trace.aliased
    )
    if period_s is None:
        return None
    if tr_s and period_s < period.SHORTEST_TR_S:  # noise hid which of the even slices fits best
        whole_s = period_s * round(tr_s / period_s)
        period_s = whole_s if abs(whole_s / tr_s - 1) < period.TR_TOLERANCE else period_s
    knows_tr = period_s >= period.SHORTEST_TR_S
    slices = 1 if knows_tr else int(np.ceil(1 / period_s))
    period_s *= slices
    length = round(period_s * rate_hz)
    anchor = max((first + last - length) // 2, 0)
    cycles = trace.waves[:, max(anchor - length, 0) : anchor + 2 * length]
    like_mains = not _is_gradient(cycles, rate_hz, 1)
    if like_mains and not _is_gradient(cycles, rate_hz, 2):
        return None
    least = WEAK_LIKENESS if trace.whitened else period.LEAST_LIKENESS
    walk = partial(_walk, followed, rate_hz, anchor, period_s, least=least)
    before, after = walk(-1), walk(1)
    measured_s = np.r_[before[::-1], anchor / rate_hz, after]
    if np.isfinite(measured_s).sum() < LEAST_VOLUMES:
        return None
    cycles_s = _settled(trace, measured_s)
    scan = delimit(trace.waves, followed, rate_hz, cycles_s, measured_s)
    if like_mains and not (_keeps_time(scan, trace) and _outgrows_mains(cycles, scan, trace)):
        return None
    if knows_tr and tr_s is None and _may_be_aliasing(scan, trace):
        knows_tr, slices = False, round(scan.period_s * (scan.slice_hz or 0))
    if not knows_tr and tr_s is None:
        during = trace.waves[:, round(scan.start_s * rate_hz) : round(scan.stop_s * rate_hz)]
        slice_s, slow_hz = float(np.mean(np.diff(scan.fitted_s()))) / slices, rate_hz / OVERSAMPLING
        count = comb.slices_per_volume(
            during[:, ::OVERSAMPLING], slow_hz, trace.source_rate_hz, slice_s
        )
        if count and (whole := _scan_at(trace, followed, first, last, count * slice_s)):
            return whole
    return replace(scan, knows_tr=knows_tr)


def _may_be_aliasing(scan: Scan, trace: Trace) -> bool:
    """Even slices also repeat best after a number of them that is a whole number of samples."""
    counts = scan.period_s * np.array([scan.slice_hz or np.nan, trace.source_rate_hz])
    whole = np.abs(counts - np.round(counts)) < (0.02, 0.2)
    return trace.source_rate_hz < comb.ALIASES_UP_TO_HZ and bool(whole.all())


def _is_gradient(cycles: Floats, rate_hz: float, every: int) -> bool:
    """Mains and pumps repeat too, but little is left of them without their strongest lines.

    With ``every`` at 2, only the odd harmonics count as the mains', whose half-waves are alike.
    """
    spectrum = fft.rfft(cycles * signal.windows.hann(cycles.shape[1]))
    hz = fft.rfftfreq(cycles.shape[1], 1 / rate_hz)
    width_hz = max(1.5, 3 * hz[1])
    if every == 1:
        spectrum *= np.abs(hz - hz[np.abs(spectrum).sum(axis=0).argmax()]) > width_hz
    rests_uv = []
    for mains_hz in (50, 60):
        step_hz = every * mains_hz
        keep = np.abs((hz - mains_hz + step_hz / 2) % step_hz - step_hz / 2) > width_hz
        rests_uv.append(np.abs(fft.irfft(spectrum * keep)).mean(axis=0).max())
    return bool(min(rests_uv) > max(LEAST_PEAK_UV / 2, 0.1 * np.abs(cycles).mean(axis=0).max()))


def _outgrows_mains(cycles: Floats, scan: Scan, trace: Trace) -> bool:
    """Slices at the mains' own rate start and stop, or have harmonics that outweigh the first."""
    power = np.sum(np.abs(fft.rfft(cycles * signal.windows.hann(cycles.shape[1]))) ** 2, axis=0)
    first = fft.rfftfreq(cycles.shape[1], 1 / trace.rate_hz) < 65
    amplitude_uv = np.abs(trace.waves).mean(axis=0)
    start, stop = (round(time_s * trace.rate_hz) for time_s in (scan.start_s, scan.stop_s))
    outside = np.r_[amplitude_uv[:start], amplitude_uv[stop:]]
    ends = (
        len(outside) > trace.rate_hz and np.median(outside) < 0.2 * amplitude_uv[start:stop].mean()
    )
    slice_hz = scan.slice_hz or 0
    harmonics = min(abs(slice_hz - 50), abs(slice_hz - 60)) < 1
    return harmonics and bool(ends or power[~first].sum() > power[first].sum())


def _walk(
    followed: Floats, rate_hz: float, anchor: int, period_s: float, way: int, least: float
) -> Floats:
    """Step from the cycle at ``anchor`` to each next one. NaN stands for a disturbed cycle."""
    length, reach = round(period_s * rate_hz), round(WANDER_S * rate_hz)
    model = followed[:, anchor : anchor + length]
    # Not relative to the model alone, which may come from a stretch that is far too loud.
    quiet_uv = min(LEAST_PEAK_UV, 0.5 * float(np.abs(model).mean(axis=0).max()))
    place = float(anchor)
    found: list[float] = []
    disturbed = 0
    while disturbed <= 3:
        place += way * period_s * rate_hz
        first = round(place) - reach
        part = followed[:, max(first, 0) : first + length + 2 * reach]
        if part.shape[1] < length + 2 * reach or np.abs(part).mean(axis=0).max() < quiet_uv:
            break
        curve = period.likeness(part, model)
        offset, height = vertex(curve, int(curve.argmax()))
        # After a disturbance, only a cycle right on time shows that this is the same scan.
        on_time = not disturbed or abs(first + offset - place) < 0.002 * rate_hz
        if height > least and 0 < offset < 2 * reach and on_time:
            place, disturbed = first + offset, 0
            found.append(place / rate_hz)
        else:
            disturbed += 1
            found.append(np.nan)
    return np.array(found[: len(found) - disturbed])


def _settled(trace: Trace, measured_s: Floats) -> Floats:
    """Prefer the line to the single measurements, unless the clocks really wander."""
    line_s = on_line(measured_s)
    misses_s = measured_s - line_s
    scatter_s = 1.5 * float(np.nanmedian(np.abs(misses_s)))
    index = np.arange(len(line_s))
    if trace.aliased:
        first, last = np.round(line_s[[0, -1]] * trace.rate_hz / OVERSAMPLING).astype(int)
        period_s = period.sharpened(
            trace.waves[:, ::OVERSAMPLING][:, max(first, 0) : last],
            trace.rate_hz / OVERSAMPLING,
            line_s[1] - line_s[0],
            doubt_s=(4 * scatter_s + 1 / trace.source_rate_hz) / len(line_s),
        )
        return np.asarray(line_s.mean() + (index - index.mean()) * period_s)
    if scatter_s < STEADY_S:
        return line_s
    misses_s[[0, -1]] = np.nan  # these may reach beyond the scan, which biases them
    known = np.isfinite(misses_s)
    return np.asarray(line_s + np.interp(index, index[known], misses_s[known]))
