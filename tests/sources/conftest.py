import mne
import numpy as np
import pytest

from bids_eegfmri.eeg.electrodes import standard_montage
from bids_eegfmri.eeg.evoked.epochs import KEPT, Epochs
from bids_eegfmri.simulate.options import CAP_31
from bids_eegfmri.sources import grid, layers
from bids_eegfmri.sources.head import RAYS, Head, conductivities
from bids_eegfmri.sources.measurement import Recorded
from tests.sources.reference import mne_field

TIMES_S = np.arange(-50, 101) / 250


class Sphere:
    """Three shells in MNI space, with MNE's analytic lead field and trials planted through it."""

    def __init__(self):
        radii_mm = np.array([84.0, 90.0, 96.0])
        self.head = Head(np.array([0.3, -18.4, 5.7]), radii_mm[:, None] * np.ones(RAYS))
        self.model = mne.make_sphere_model(
            self.head.centre_mm / 1e3, 0.096, relative_radii=radii_mm / 96,
            sigmas=conductivities(50), verbose="error",
        )  # fmt: skip
        places = standard_montage([*CAP_31, "FCz"]).get_positions()["ch_pos"]
        self.electrodes_mm = self.head.on_scalp(1e3 * np.array(list(places.values())))
        self.field = self.at(self.head.within_skull(grid.points_mni(), grid.MARGIN_MM))

    def at(self, places_mm):
        """The exact lead field against FCz."""
        field = mne_field(self.model, self.electrodes_mm, np.array(places_mm, dtype=float))
        return field[:-1] - field[-1]

    def record(
        self, conditions, mixing=None, modelled=None, offset=None, seed=0, electrodes=CAP_31
    ):
        """``conditions`` maps names to a trial count and (place, moment in nAm, latency) each."""
        rng = np.random.default_rng(seed)
        background = self.field[:, rng.choice(self.field.shape[1], 100)].reshape(31, -1)
        background = background * 6 / np.sqrt(np.mean(np.sum(background**2, axis=1)))
        parts, kinds = [], []
        for name, (count, dipoles) in conditions.items():
            trials = background @ rng.normal(size=(count, 300, len(TIMES_S)))
            trials += 0.5 * rng.normal(size=trials.shape)
            for place, moment, at_s in dipoles:
                course = np.exp(-0.5 * ((TIMES_S - at_s) / 0.025) ** 2)
                trials += np.outer(self.at([place])[:, 0] @ moment, course)
            parts.append(trials if mixing is None else mixing @ trials)
            kinds += [name] * count
        rows, names = [CAP_31.index(name) for name in electrodes], tuple(electrodes)
        data_uv, status = np.concatenate(parts)[:, rows], (KEPT,) * len(kinds)
        epochs = Epochs(data_uv, TIMES_S, names, (), tuple(kinds), status)
        before = Epochs(data_uv[..., :50], TIMES_S[:50], names, (), tuple(kinds), status)
        field = self.field if modelled is None else np.tensordot(modelled, self.field, 1)
        return Recorded(epochs, before, names, field[rows], offset)


@pytest.fixture(scope="session")
def sphere():
    return Sphere()


@pytest.fixture(scope="session")
def template_head():
    return layers.template_head()
