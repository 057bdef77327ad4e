"""The permutation test against nilearn's, and its error rate."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import stats

from bids_eegfmri import parallel
from bids_eegfmri.fmri.model.estimates import t_to_z
from bids_eegfmri.group.designs import designs
from bids_eegfmri.group.permutation import map_test
from bids_eegfmri.settings.group import GroupSettings
from tests.group.fields import AFFINE, BLOB, SHAPE, noise

KINDS = {
    "mean": (False, False, 0),
    "mean with covariates": (True, False, 0),
    "two groups": (False, True, 1),
    "two of three groups with covariates": (True, True, 1),
    "slope": (True, True, -1),
}


def design_of(kind, count, rng):
    adjusted, grouped, index = KINDS[kind]
    people = pd.DataFrame({"age": rng.gamma(4, 10, count), "sex": np.resize(list("fm"), count)})
    groups = pd.Series(np.resize(list("abc" if adjusted else "abb"), count), name="group")
    return list(designs(people if adjusted else people[[]], groups if grouped else None))[index]


@pytest.mark.filterwarnings("ignore:Data array used to create a new image")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("count", "cluster_p"), [(13, 0.05), (40, 0.001)])
def test_every_draw_has_nilearns_mass(kind, count, cluster_p):
    """The mask has holes and reaches every side, and the larger study is in single precision."""
    rng = np.random.default_rng(1)
    design, mask = design_of(kind, count, rng), rng.random(SHAPE) < 0.9
    planted = np.multiply.outer(design.tested / (design.tested.std() or 1), 3 * BLOB)
    values = (noise(rng, count) + planted + 50 * (not design.is_mean))[:, mask]
    settings = GroupSettings(permutations=100, cluster_p=cluster_p)
    ours = map_test(values, mask, design, settings, 3)
    theirs = permuted_ols(
        design.tested[:, None],
        values,
        design.nuisance if design.nuisance.size else None,
        n_perm=20,
        random_state=3,
        masker=NiftiMasker(nib.Nifti1Image(mask.astype(np.uint8), AFFINE), reports=False).fit(),
        threshold=2 * cluster_p,
    )
    np.testing.assert_allclose(ours.z[mask], t_to_z(theirs["t"][0], design.dof), atol=1e-6)
    assert np.count_nonzero(ours.null_masses[:20]) > 10
    np.testing.assert_allclose(ours.null_masses[:20], theirs["h0_max_mass"][0], 1e-4, 1e-4)
    mass = theirs["mass"][0].max()
    assert ours.p_fwe.min() == (1 + np.sum(ours.null_masses >= mass)) / 101
    assert ours.labels[4, 8, 5] or not mask[4, 8, 5]


def test_more_cores_give_the_same_numbers():
    rng, mask = np.random.default_rng(2), np.ones(SHAPE, bool)
    arguments = noise(rng, 32)[:, mask], mask, design_of("slope", 32, rng)
    alone = map_test(*arguments, GroupSettings(permutations=900), 0)
    with parallel.using(lambda: 3):
        shared = map_test(*arguments, GroupSettings(permutations=900), 0)
    assert len(np.unique(alone.null_masses)) > 300
    np.testing.assert_array_equal(alone.null_masses, shared.null_masses)


def test_draws_that_repeat_a_huge_effect_tie_with_it_and_flat_voxels_are_zero():
    rng, mask = np.random.default_rng(3), np.ones(SHAPE, bool)
    maps = noise(rng, 6) + 500 * BLOB
    maps[:, -1] = 0.3
    found = map_test(maps[:, mask], mask, design_of("mean", 6, rng), GroupSettings(), 0)
    assert found.p_fwe.min() == pytest.approx(1 / 32, abs=0.015)
    assert not found.z[-1].any()


@pytest.mark.validation
@pytest.mark.parametrize("kind", KINDS)
def test_null_studies_give_a_group_cluster_in_five_percent(kind):
    """Participants differ in variance, and all that is allowed for has a true effect."""
    rng, mask, hits = np.random.default_rng(11), np.ones((20, 20, 16), bool), []
    for seed in range(400):
        count = int(rng.integers(10, 41))
        design = design_of(kind, count, rng)
        values = noise(rng, count, mask.shape)[:, mask] * rng.uniform(0.5, 2, (count, 1))
        values += design.nuisance.sum(axis=1, keepdims=True) + 3 * (not design.is_mean)
        found = map_test(values, mask, design, GroupSettings(permutations=199), seed)
        hits.append(found.labels.any())
    print(f"\nnull studies with a cluster: {sum(hits)} of {len(hits)}")
    assert sum(hits) <= stats.binom.isf(0.01, len(hits), 0.05)
