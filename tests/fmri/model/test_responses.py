import numpy as np
import pytest
from nilearn.glm.first_level import hemodynamic_models

from bids_eegfmri.fmri.model import regressors


@pytest.mark.parametrize("name", ["spm", "glover"])
def test_the_responses_are_nilearns(name):
    kinds = ("hrf", "time_derivative", "dispersion_derivative")
    for ours, kind in zip(regressors._kernels(name), kinds, strict=True):
        theirs = getattr(hemodynamic_models, f"{name}_{kind}")(1.0, oversampling=100) * 100
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
