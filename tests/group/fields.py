"""Small smooth maps of noise, and a blob to plant in them."""

import numpy as np
from scipy import ndimage

SHAPE, AFFINE = (14, 14, 10), np.diag([3.0, 3, 3, 1])
BLOB = np.exp(-((np.indices(SHAPE).T - (4, 8, 5)) ** 2).sum(-1) / 8).T


def noise(rng, count, shape=SHAPE):
    maps = ndimage.gaussian_filter(rng.standard_normal((count, *shape)), (0, 1, 1, 1), mode="wrap")
    return (maps / maps.std()).astype(np.float32)
