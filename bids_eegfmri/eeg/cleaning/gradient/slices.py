"""The mean volume as one short waveform that is played once for every slice.

Coils, wires and amplifier are linear, so this also gives the transient at a pause between volumes.
What it leaves of the mean volume at slow frequencies is the brain's response to the volume, or to
a stimulus that the scanner triggers. That holds only if the slices are alike, which the faster
frequencies show, since responses are weak there and the artifact is strong.
"""

import numpy as np
from scipy import fft, linalg, optimize

from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.cleaning.gradient.spectra import TAPER_S, Spectra, Volumes, taper
from bids_eegfmri.eeg.signals import phase_ramps, smoothed, widened

SLOW_HZ = (20.0, 28.0)  # evoked responses lie below the first; scanners ring above the second
HIGHEST_HZ = 58.0
MARGINS_S = (0.025, 0.06)  # weak gradients precede the first visible one, and cables ring on
LAG_S = 1 / (3 * HIGHEST_HZ)
MOST_ALIASES = 2  # more would explain anything
DOUBT = 0.008  # of the slices' interval, as the search for volumes gives it
MOST_MISFIT_UV = 1.0  # RMS; a good part of an evoked response
MOST_RESPONSE_UV = 10.0  # RMS over the whole volume in the median channel; no response is larger


def find(volumes: Volumes) -> Floats | None:
    """Return the slices' onsets within a volume, if they are evenly spaced and all alike."""
    scan = volumes.scan
    if not scan.slice_hz:
        return None
    whole = volumes.spectra[:, volumes.whole]
    mean, noise = whole.mean(axis=1), whole.var(axis=1) / whole.shape[1]
    fast = checked(volumes.hz)

    def misfit(interval_s: float, count: int) -> float:
        rest = mean - _projected(mean, noise, volumes, interval_s * np.arange(count), 0)
        return float(np.sum(np.abs(rest[:, fast]) ** 2))

    grid_s = np.linspace(1 - DOUBT, 1 + DOUBT, 9 + 4 * int(scan.acquisition_s)) / scan.slice_hz
    usual, step_s = int(np.ceil(scan.acquisition_s * scan.slice_hz - 0.1)), grid_s[1] - grid_s[0]
    near_s = min(grid_s, key=lambda interval_s: misfit(interval_s, usual))
    search = {"bounds": (near_s - step_s, near_s + step_s), "options": {"xatol": 1e-8}}
    tries = {
        count: optimize.minimize_scalar(misfit, args=(count,), **search)
        for count in range(max(usual - 1, 2), usual + 2)
    }
    count = min(tries, key=lambda count: tries[count].fun)
    slices_s = np.asarray(tries[count].x * np.arange(count))

    fitted = fit(mean, noise, volumes, slices_s)
    excess, slow = np.abs(mean - fitted) ** 2 - noise, volumes.hz < SLOW_HZ[0]
    unexplained = misfit_below(np.abs(fitted) ** 2, excess, volumes.hz)
    to_uv2 = 2 / (volumes.length * scan.period_s * volumes.rate_hz)
    misfit_uv2, rest_uv2 = (np.median(x[:, slow].sum(1)) * to_uv2 for x in (unexplained, excess))
    return slices_s if misfit_uv2 < MOST_MISFIT_UV**2 and rest_uv2 < MOST_RESPONSE_UV**2 else None


def fit(mean: Spectra, noise: Floats, volumes: Volumes, slices_s: Floats) -> Spectra:
    """Return the part of the mean volume (channels by frequencies) that the slices explain."""
    plain = _projected(mean, noise, volumes, slices_s, 0)
    if not (orders := min(volumes.alias_orders, MOST_ALIASES)):
        return plain
    # Aliased harmonics fall anywhere. Unlike a response, they stand out from their neighbours.
    folded = _projected(mean, noise, volumes, slices_s, orders) - plain
    lines, rest = (np.median(np.abs(x) ** 2, axis=0) for x in (folded, mean - plain - folded))
    around = smoothed(rest, 4 / volumes.hz[1]) * slowness(volumes.hz)
    return np.asarray(plain + folded * widened(lines > 4 * around, 2))


def _projected(
    mean: Spectra, noise: Floats, volumes: Volumes, slices_s: Floats, aliases: int
) -> Spectra:
    hz = volumes.hz
    band = hz < min(HIGHEST_HZ, 0.78 * hz[-1])
    design = _design(volumes, slices_s, aliases)[band]
    # Trusting the fast frequencies most lets them decide what they can of the slow ones.
    weights = (smoothed(np.median(noise, axis=0), 4 / hz[1])[band, None] + 1e-12) ** -0.5
    left, right = (np.r_[x.real, x.imag] for x in (weights * design, weights * mean[:, band].T))
    fitted = np.zeros_like(mean)
    fitted[:, band] = (design @ linalg.lstsq(left, right, 1e-5, lapack_driver="gelsy")[0]).T
    return fitted


def checked(hz: Floats) -> Mask:
    """Return the frequencies that show whether slices are alike. The mains may keep step too."""
    return (hz > SLOW_HZ[1]) & (hz < min(HIGHEST_HZ, 0.78 * hz[-1])) & (np.abs(hz - 50) > 1.5)


def misfit_below(explained: Floats, excess: Floats, hz: Floats) -> Floats:
    """Foretell the power of the artifact that the slices leave at slow frequencies.

    It is as large a share of the artifact nearby as at the fast ones. What is played only once in
    a volume adds to that, and induces no more at slow frequencies than at fast ones.
    """
    fast, nearby = checked(hz), smoothed(explained, 4 / hz[1])
    level = np.maximum(excess[..., fast].mean(axis=-1, keepdims=True), 0)
    quietest = np.maximum(smoothed(excess[..., fast], 8 / hz[1]).min(axis=-1, keepdims=True), 0)
    share = level / (explained[..., fast].mean(axis=-1, keepdims=True) + 1e-12)
    return np.asarray(quietest + share * nearby)


def slowness(hz: Floats) -> Floats:
    """Return 1 where responses are spared, falling to 0 where they are not."""
    return np.asarray(np.interp(hz, SLOW_HZ, (1, 0)))


def _design(volumes: Volumes, slices_s: Floats, aliases: int) -> Spectra:
    """Return the spectra (frequencies by columns) of an impulse at each lag of every slice."""
    rate_hz, period_s, length = volumes.rate_hz, volumes.scan.period_s, volumes.length
    reach = int(np.ceil(2 * TAPER_S / period_s))
    onsets_s = np.add.outer(period_s * np.arange(-reach, reach + 1), slices_s)
    onsets_s += TAPER_S + volumes.scan.silence_s / 2
    onsets_s = onsets_s[(onsets_s > -2 * TAPER_S) & (onsets_s < period_s + 3 * TAPER_S)]
    size = fft.next_fast_len(length + round(6 * TAPER_S * rate_hz), real=True)
    hz = fft.rfftfreq(size, 1 / rate_hz)
    hz = hz[hz < HIGHEST_HZ + 20]
    fading = np.sin(np.pi / 2 * np.clip((hz[-1] - hz) / 12, 0, 1)) ** 2
    impulses = fading * phase_ramps(-onsets_s * hz[1], len(hz))
    trains = [impulses.sum(axis=0)]
    for order in range(1, aliases + 1):
        angles = 2 * np.pi * order * volumes.source_rate_hz * onsets_s
        trains += [np.cos(angles) @ impulses, np.sin(angles) @ impulses]
    lags_s = np.arange(-MARGINS_S[0], slices_s[1] + MARGINS_S[1], LAG_S)
    delays = phase_ramps(-lags_s * hz[1], len(hz))
    waves = fft.irfft(np.vstack([train * delays for train in trains]), size)[:, :length]
    return np.asarray(fft.rfft(waves * taper(np.arange(length) / rate_hz - TAPER_S, period_s)).T)
