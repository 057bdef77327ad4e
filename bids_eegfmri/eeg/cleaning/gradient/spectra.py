"""Subtract the gradient artifact, volume by volume, in the frequency domain.

Data are channels by samples in microvolts, with nothing left at the Nyquist frequency. Each
volume is cut out with a taper and moved onto the scanner's clock by a phase ramp.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from bids_eegfmri.arrays import Floats, Ints, Mask
from bids_eegfmri.eeg.cleaning.volumes.scan import Scan
from bids_eegfmri.eeg.filters import filtered
from bids_eegfmri.eeg.signals import by_rows, phase_ramps

Spectra = NDArray[np.complex64]

RINGING_S = 0.12  # how far the decimation filters spread a gradient
TAPER_S = 0.2
DRIFT_HZ = 0.05  # slower changes are electrode drift, which a template must not carry
LEAST_WHOLE_VOLUMES = 3
ALIASES_UP_TO_HZ = 1200.0  # the echo train's frequency, the last to pass the amplifier's filter


@dataclass(frozen=True)
class Volumes:
    """A scan's volumes as spectra on the scanner's clock."""

    spectra: Spectra
    """Channels by volumes by frequencies."""
    whole: Mask
    """The volumes to learn from: wholly inside the scan, and not marked bad."""
    scan: Scan
    rate_hz: float
    source_rate_hz: float
    length: int
    """Samples in a volume's cut, with its tapers."""

    @property
    def hz(self) -> Floats:
        return np.asarray(fft.rfftfreq(self.length, 1 / self.rate_hz))

    @property
    def alias_orders(self) -> int:
        """From around how many multiples of the amplifier's rate the artifact folds down."""
        return round(ALIASES_UP_TO_HZ / self.source_rate_hz + 0.1)

    @property
    def sample_phases(self) -> Floats:
        """Where each onset falls between two of the amplifier's samples, from 0 to 1."""
        return self.scan.onsets_s * self.source_rate_hz % 1


Model = Callable[[Volumes], Spectra]
"""A method: from the volumes' spectra to those of their artifact. It may reuse the memory."""


def taper(since_s: Floats, period_s: float) -> Floats:
    """Return 1 within a volume, falling to 0 on both sides of it."""
    inside = np.minimum(since_s, period_s - since_s) / TAPER_S + 1
    return np.asarray(np.sin(np.pi / 2 * np.clip(inside, 0, 1), dtype=np.float32) ** 2)


def cut(data: Floats, rate_hz: float, source_rate_hz: float, scan: Scan, good: Mask) -> Volumes:
    samples = data.shape[1]
    starts_s, index, since_s, ramp = _places(scan, rate_hz)
    first_s, last_s = scan.span_s
    guard_s = max(TAPER_S + RINGING_S - scan.silence_s / 2, 0) - 0.01
    whole = (starts_s > first_s + guard_s) & (starts_s + scan.period_s < last_s - guard_s)
    whole &= (index[:, 0] > RINGING_S * rate_hz) & (index[:, -1] < samples - RINGING_S * rate_hz)
    clipped = index.clip(0, samples - 1)
    unmarked = whole & good[clipped].all(axis=1)
    if unmarked.sum() >= max(whole.sum() / 2, LEAST_WHOLE_VOLUMES):
        whole = unmarked

    window = taper(since_s, scan.period_s)
    spectra = np.empty((len(data), *ramp.shape), np.complex64)

    def transform(rows: slice) -> None:
        steady = filtered(data[rows], rate_hz, DRIFT_HZ, None)
        for row, out in zip(steady, spectra[rows], strict=True):
            np.multiply(fft.rfft(row.take(clipped) * window), ramp, out=out)

    by_rows(transform, len(data))
    return Volumes(spectra, whole, scan, rate_hz, source_rate_hz, index.shape[1])


def estimate(volumes: Volumes, model: Model, artifact: Floats) -> None:
    """Write the artifact of one scan into its part of ``artifact``, shaped like the data."""
    scan, rate_hz = volumes.scan, volumes.rate_hz
    starts_s, index, since_s, ramp = _places(scan, rate_hz)
    first_s, last_s = scan.span_s
    # Each sample takes the estimate of the volume that it belongs to, where the taper is 1.
    until_s = np.minimum(np.diff(starts_s, append=np.inf), scan.period_s + TAPER_S / 20)
    own = (since_s >= 0) & (since_s < until_s[:, None])
    own &= (index >= max(first_s * rate_hz, 0)) & (index < min(last_s * rate_hz, artifact.shape[1]))
    places, within, spectra, back = index[own], np.flatnonzero(own), model(volumes), ramp.conj()

    def place(rows: slice) -> None:
        for spectrum, out in zip(spectra[rows], artifact[rows], strict=True):
            out[places] = fft.irfft(spectrum * back, volumes.length).take(within)

    by_rows(place, len(artifact))


def _places(scan: Scan, rate_hz: float) -> tuple[Floats, Ints, Floats, Spectra]:
    """Return each volume's start, its cut's samples, their times since then, and its ramp."""
    starts_s = scan.onsets_s - scan.silence_s / 2
    length = fft.next_fast_len(int((scan.period_s + 2 * TAPER_S) * rate_hz) + 4, real=True)
    firsts, fractions = np.divmod((starts_s - TAPER_S) * rate_hz, 1)
    index = firsts.astype(int)[:, None] + np.arange(length)
    ramp = phase_ramps(fractions / length, length // 2 + 1).astype(np.complex64)
    return starts_s, index, index / rate_hz - starts_s[:, None], ramp
