import numpy as np
import pytest

from bids_eegfmri.settings.analysis import EvokedSettings
from bids_eegfmri.settings.sources import SourcesSettings
from bids_eegfmri.sources.dipoles import fit_dipoles
from bids_eegfmri.sources.measurement import measure
from bids_eegfmri.sources.windows import window_of

PLACES = np.array([[37.0, -22.0, 48.0], [-43.0, -58.0, 12.0]])
TWO = {"a": (150, [(PLACES[0], [0, 40, 0], 0.1), (PLACES[1], [-30, 0, -30], 0.16)])}
WINDOW = slice(65, 100)


def test_two_dipoles_leave_their_seeds_for_the_true_places_and_moments(sphere):
    measured = measure([sphere.record(TWO)])
    fit = fit_dipoles(measured, "a", WINDOW, PLACES + np.array([[-12, 10, -8], [10, 12, 9]]))
    assert np.linalg.norm(fit.places_mni - PLACES, axis=1).max() < 3
    assert fit.moments_nam[0, :, 75] == pytest.approx([0, 40, 0], abs=6)
    assert fit.moments_nam[1, :, 90] == pytest.approx([-30, 0, -30], abs=6)
    assert fit.explained_in_window > 0.9
    assert np.mean(fit.explained[:40]) < 0.7


def test_held_dipoles_stay_and_explain_less_at_a_wrong_place(sphere):
    measured, wrong = measure([sphere.record(TWO)]), PLACES * [-1, 1, 1]
    fit = fit_dipoles(measured, "a", WINDOW, wrong, hold=True)
    assert (fit.places_mni == wrong).all()
    assert fit.explained_in_window < 0.8


def test_a_mirrored_pair_separates_synchronous_sources(sphere):
    true = np.array([[-24.0, -78.0, 8.0], [24.0, -78.0, 8.0]])
    measured = measure([sphere.record({"a": (200, [(at, [0, -40, 10], 0.1) for at in true])})])
    seeds = np.array([[-8.0, -85.0, 0.0], [11.0, -88.0, 2.0]])
    fit = fit_dipoles(measured, "a", slice(70, 81), seeds, pairs=[(0, 1)])
    assert np.linalg.norm(fit.places_mni - true, axis=1).max() < 4


def test_without_a_seed_one_dipole_starts_from_the_grid(sphere):
    fit = fit_dipoles(measure([sphere.record(TWO)]), "a", slice(66, 75), None)
    assert np.linalg.norm(fit.places_mni - PLACES[0]) < 6


def test_the_window_is_the_largest_peak_or_a_named_one(sphere):
    dipoles = [(PLACES[0], [0, 0, 50], 0.1), (PLACES[1], [70, 0, 0], 0.3)]
    average = measure([sphere.record({"a": (200, dipoles)})]).responses["a"].average
    early = {"window": (0.05, 0.2), "polarity": "positive", "electrodes": "C4"}
    evoked = EvokedSettings(window=(-0.2, 0.4), components={"P1": early})

    def edges_s(**settings):
        part = window_of(average, SourcesSettings(method="dipoles", **settings), evoked)
        return average.times_s[part][[0, -1]]

    # A Gaussian keeps half its power for 0.83 standard deviations.
    assert edges_s() == pytest.approx([0.28, 0.32], abs=0.005)
    assert edges_s(component="P1") == pytest.approx([0.08, 0.12], abs=0.005)
    assert edges_s(window=(0.1, 0.128)) == pytest.approx([0.1, 0.128])
    with pytest.raises(ValueError, match=r"N3, but evoked\.components has P1"):
        SourcesSettings(method="dipoles", component="N3").check_against(evoked)


def test_dipoles_that_a_few_electrodes_hardly_place_stay_near_their_seeds(sphere):
    true = np.array([[-24.0, -78.0, 8.0], [24.0, -78.0, 8.0]])
    few = ["Fz", "Cz", "Pz", "Oz", "O1", "O2", "P3", "P4", "P7"]
    errors_mm = []
    for seed in range(4):
        planted = {"a": (60, [(at, [0, -15, 5], 0.1) for at in true])}
        measured = measure([sphere.record(planted, seed=seed, electrodes=few)])
        fit = fit_dipoles(measured, "a", slice(70, 81), true + np.array([0, 4, 3]))
        errors_mm.append(np.linalg.norm(fit.places_mni - true, axis=1).max())
    assert max(errors_mm) < 12
