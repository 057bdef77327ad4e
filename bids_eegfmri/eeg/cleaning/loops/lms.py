"""Cancel what wire loops record, by least mean squares in many passes (Negishi et al. 2008).

The recursion is the paper's, sample by sample. It is evaluated a block at a time: within a block,
each error depends on the earlier ones only through the products of their lagged loop signals, so
all follow from one triangular system (Benesty and Duhamel 1992). The passes between the second and
the last two are computed without being run; see ``_leap``.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import linalg

from bids_eegfmri import parallel, progress
from bids_eegfmri.arrays import Floats, Mask
from bids_eegfmri.eeg.cleaning.state import Cleaning, Route, steady
from bids_eegfmri.eeg.signals import subtract
from bids_eegfmri.notes import Note
from bids_eegfmri.settings.eeg import LoopsSettings

BLOCK = 64
BLOCKS_PER_TASK = 100
MOST_PASSES = 100
LEAP_ERROR = 0.01  # of the RMS that is left, for the last refinement; the next is far smaller
SAMPLES_PER_WEIGHT = 200  # from which on the self-check may retrace the passes
LEAP_SAMPLES = 40_000  # at which it follows the RMS
LEAP_MARGIN = 1.03  # for those samples' error, so that it does not leap over the last pass


@dataclass(frozen=True)
class Cancelled:
    data: Floats
    settled: bool
    capped: float
    """The share of samples at which the step was cut, because it would have overshot."""
    route: Route

    @property
    def passes(self) -> int:
        return self.route.passes


def remove(state: Cleaning, settings: LoopsSettings) -> list[Note]:
    found, channels = state.found, state.found.channels
    if not found.in_field:
        return [Note("info", "The EEG shows no artifact of a scanner, so no loop was cancelled.")]
    if not (loops := channels.loops & found.usable).any():
        text = f"Nothing was cancelled: no good wire loop is among {', '.join(channels.names)}."
        return [Note("warning", f"{text} Name them in eeg.loops.channels.")]
    # With the variance that is left after the gradients, the filters would follow the EEG itself.
    step = settings.lms_step / float(steady(state.signals["recorded"], found, loops).var(1).sum())
    rows, reach = channels.wired & ~channels.loops, round(settings.lms_reach_s * found.rate_hz)
    state.signals["clean"] = clean = state.signals.pop("clean")
    data, references = steady(clean, found, rows), steady(clean, found, loops)
    route = state.lms_route if state.has_probe else None
    if route and found.samples > SAMPLES_PER_WEIGHT * len(route.first):
        data -= retraced(data, references, reach, step, route)
        subtract(clean, rows, data)
        return []
    cancelled = cancel(data, references, reach, step, settings.lms_tolerance, found.eeg[rows])
    data -= cancelled.data
    subtract(clean, rows, data)
    state.lms_route = cancelled.route
    text = (
        f"What the wire loops {', '.join(channels.listed(loops))} recorded was cancelled by LMS "
        f"filters of ±{1e3 * settings.lms_reach_s:g} ms, in passes over the recording until its "
        f"RMS changed by less than {100 * settings.lms_tolerance:g}%."
    )
    notes = [Note("method", text), Note("info", f"LMS took {cancelled.passes} passes.")]
    if not cancelled.settled:
        text = f"LMS had not settled after {cancelled.passes} passes, so artifact may remain."
        notes.append(Note("warning", f"{text} Try another eeg.loops.lms_step."))
    if cancelled.capped:
        text = f"The LMS step would have overshot in {cancelled.capped:.1%} of the samples"
        notes.append(Note("info", f"{text}, and was cut there."))
    return notes


def cancel(
    data: Floats, loops: Floats, reach: int, step: float, tolerance: float, judged: Mask
) -> Cancelled:
    """Run through the recording until the RMS of the ``judged`` rows stops changing.

    The filters span ``reach`` samples to either side, and carry over from one pass to the next.
    """
    recursion, wanted = _Recursion(loops, reach, step), np.ascontiguousarray(data.T, np.float32)
    weights: Floats = np.zeros((recursion.lagged.shape[1], len(data)), np.float32)
    passes, settled, size = 0, False, np.inf
    onward: Floats = np.empty((0, 0))
    while passes < MOST_PASSES and not settled:
        start = weights
        errors, weights = recursion.run(start, wanted)
        before, size = size, np.sqrt(_powers(errors, judged).sum())
        passes, settled = passes + 1, bool(abs(size - before) <= tolerance * size)
        if passes == 2:
            learnt = start
        if passes == 2 and not settled:
            leapt, onward = _leap(recursion, weights - start, errors, judged, tolerance)
            if leapt:
                passes, size = passes + leapt, np.inf
                weights = start + _piled_up(weights - start, onward, leapt)
    return Cancelled(errors.T, settled, recursion.capped, Route(passes, learnt, start, onward))


def retraced(data: Floats, loops: Floats, reach: int, step: float, route: Route) -> Floats:
    """Return what as many passes leave of data that differ a little from those of ``route``.

    This misses some of what the filters would slowly learn of the difference. As a share of its
    power, all that they can learn is about their number of weights over that of the samples.
    """
    recursion, wanted = _Recursion(loops, reach, step), np.ascontiguousarray(data.T, np.float32)
    more = recursion.run(np.zeros_like(route.first), wanted)[1] - route.first
    return recursion.run(route.last + _piled_up(more, route.onward, route.passes - 2), wanted)[0].T


def _powers(errors: Floats, judged: Mask) -> Floats:
    """Return each sample's sum of squares over the judged channels."""
    return np.asarray(errors**2 @ judged.astype(np.float32), float)


def _piled_up(change: Floats, onward: Floats, passes: int) -> Floats:
    """Return a change of the weights together with those that follow from it in later passes."""
    total = change
    for _ in range(passes):
        total = change + onward @ total
    return total


class _Recursion:
    """What all passes share: the loops' lagged signals, and each block's triangular system."""

    def __init__(self, loops: Floats, reach: int, step: float) -> None:
        padded = np.pad(loops.T.astype(np.float32, order="C"), [(reach, reach), (0, 0)])
        width = len(loops) * (2 * reach + 1)
        self.lagged = np.lib.stride_tricks.sliding_window_view(padded.ravel(), width)[:: len(loops)]
        powers = np.einsum("sk,sk->s", padded, padded)
        energies = np.convolve(powers, np.ones(2 * reach + 1, np.float32), "valid")
        # A step of 1 / energy cancels a sample wholly, and twice that diverges.
        self.steps = np.minimum(step, 1 / np.maximum(energies, 1e-20)).astype(np.float32)
        self.capped = float(np.mean(step * energies > 1))
        tasks = parallel.slices(len(energies), BLOCK * BLOCKS_PER_TASK)
        inverses = chain.from_iterable(parallel.in_order(self._inverses, tasks))
        self.blocks = list(zip(parallel.slices(len(energies), BLOCK), inverses, strict=True))

    def _inverses(self, samples: slice) -> list[Floats]:
        lagged, steps, inverses = self.lagged[samples], self.steps[samples], []
        below, unit = np.tri(BLOCK, k=-1, dtype=np.float32), np.eye(BLOCK, dtype=np.float32)
        for block in parallel.slices(len(steps), BLOCK):
            rows = np.ascontiguousarray(lagged[block])
            own = slice(len(rows))
            system = rows @ rows.T * steps[block] * below[own, own] + unit[own, own]
            inverses.append(linalg.lapack.strtri(system.T, overwrite_c=1)[0].T)
        return inverses

    def run(self, weights: Floats, wanted: Floats | None = None) -> tuple[Floats, Floats]:
        """Return a pass's errors (samples by channels) and last weights; of silence by default."""
        weights = weights.astype(np.float32, order="C")
        errors = np.empty((len(self.lagged), weights.shape[1]), np.float32)
        for block, inverse in progress.counted(self.blocks, "a pass of LMS"):
            rows = np.ascontiguousarray(self.lagged[block])
            errors[block] = inverse @ ((0 if wanted is None else wanted[block]) - rows @ weights)
            weights += rows.T @ (errors[block] * self.steps[block, None])
        return errors, weights


def _leap(
    recursion: _Recursion, change: Floats, errors: Floats, judged: Mask, tolerance: float
) -> tuple[int, Floats]:
    """Return how many passes can be left out, and the map from one's change to the next one's.

    ``change`` and ``errors`` are those of the second pass. Each pass's change is the same linear
    map of the one before, in every channel. A few passes over silence show that map on all the
    directions that matter (block Arnoldi), and its powers then give the others.
    """
    powers = _powers(errors, judged)
    # Loud samples are drawn more often, so that no jolt is missed.
    chances = np.minimum(LEAP_SAMPLES * (1 / len(powers) + powers / powers.sum()) / 2, 1)
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chances)), prepend=0))
    scales = (chances[drawn, None] ** -0.5).astype(np.float32)
    known, effects = errors[drawn][:, judged] * scales, np.empty((len(drawn), 0), np.float32)
    basis, images, new = np.empty((len(change), 0)), np.empty((len(change), 0)), linalg.orth(change)
    earlier = None
    while True:
        effect, image = recursion.run(new)
        basis, images = np.c_[basis, new], np.c_[images, image]
        effects = np.c_[effects, effect[drawn] * scales]
        moments, mapping = effects.T @ effects, basis.T @ images
        first = basis.T @ change
        sums = [np.zeros_like(first)]
        sizes, cross = [np.sqrt(powers.sum())], 2 * effects.T @ known
        while len(sums) < MOST_PASSES - 1:
            sums.append(first + mapping @ sums[-1])
            own = sums[-1][:, judged]
            sizes.append(np.sqrt(max(powers.sum() + np.sum(own * (cross + moments @ own)), 0)))
            if abs(sizes[-1] - sizes[-2]) <= LEAP_MARGIN * tolerance * sizes[-1]:
                break
        moved = basis @ sums[-2]
        doubt = basis.T @ (moved if earlier is None else moved - earlier)
        error = np.sqrt(abs(np.sum(doubt * (moments @ doubt))))
        new = linalg.qr(np.c_[basis, image], mode="economic")[0][:, basis.shape[1] :]
        if error <= LEAP_ERROR * sizes[-1] or not new.size:
            return max(len(sums) - 3, 0), basis @ mapping @ basis.T
        earlier = moved
