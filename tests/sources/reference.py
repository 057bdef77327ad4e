"""MNE's lead fields, which ours are held to."""

import mne
import numpy as np
from mne.io.constants import FIFF

from bids_eegfmri.sources.head import conductivities, triangles

SURFACES = (FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD)
UV_PER_NAM = 1e-3  # from volts per ampere-metre


def mne_bem(head, vertices, skull_ratio):
    surfaces = [
        {
            "id": SURFACES[layer],
            "sigma": conductivities(skull_ratio)[layer],
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "rr": head.vertices_mm(layer, count) / 1e3,
            "np": count,
            "tris": triangles(count).copy(),
            "ntri": len(triangles(count)),
        }
        for layer, count in reversed(list(enumerate(vertices)))
    ]
    return mne.make_bem_solution(surfaces, verbose="error")


def mne_field(model, electrodes_mm, sources_mm):
    """Return (electrodes, sources, 3) against the electrodes' mean, with all in one frame."""
    names = [str(index) for index in range(len(electrodes_mm))]
    info = mne.create_info(names, 1.0, "eeg")
    for channel, place_mm in zip(info["chs"], electrodes_mm, strict=True):
        channel["loc"][:6] = [*place_mm / 1e3, 0, 0, 0]
    points = {"rr": sources_mm / 1e3, "nn": np.tile([0.0, 0.0, 1.0], (len(sources_mm), 1))}
    space = mne.setup_volume_source_space(pos=points, verbose="error")
    same = mne.transforms.Transform("head", "mri")
    solved = mne.make_forward_solution(info, same, space, model, meg=False, verbose="error")
    field = UV_PER_NAM * solved["sol"]["data"].reshape(len(names), len(sources_mm), 3)
    return field - field.mean(0)
