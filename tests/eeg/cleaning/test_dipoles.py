import mne
import numpy as np

from bids_eegfmri.eeg.cleaning.dipoles import CENTRE_M, potentials


def test_the_sphere_is_mnes():
    rng = np.random.default_rng(0)
    spots, sources = (x / np.linalg.norm(x, axis=1)[:, None] for x in rng.normal(size=(2, 30, 3)))
    sources *= np.linspace(0.1, 0.85, 30)[:, None]
    places = {f"E{n}": 0.1 * spot for n, spot in enumerate(spots)}
    info = mne.create_info(list(places), 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    space = mne.setup_volume_source_space(pos={"rr": 0.1 * sources, "nn": spots})
    head = mne.make_sphere_model((0, 0, 0), 0.1)
    theirs = mne.make_forward_solution(info, None, space, head, meg=False)["sol"]["data"]
    ours = potentials(CENTRE_M + spots, sources).reshape(30, -1)
    assert np.linalg.norm(ours / ours.std() - theirs / theirs.std()) < 0.02 * np.sqrt(ours.size)
