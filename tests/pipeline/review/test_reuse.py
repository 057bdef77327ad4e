"""Which steps a mark makes due, from the plan alone."""

import pytest

from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.engine.fingerprint import fingerprint
from bids_eegfmri.marks import Mark, Marks, RunMarks
from bids_eegfmri.pipeline.job import Job
from bids_eegfmri.pipeline.wiring import plan_participant
from bids_eegfmri.settings import Settings
from tests.studies import small_study


@pytest.fixture(scope="module")
def due(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    small_study(root, recording={"volumes": 20, "voxel_mm": 10, "slices": 14})
    (person,) = find_participants(root, Selection(), Settings())

    def plan(*rows):
        marks = Marks({person.runs[0].eeg.path: RunMarks((Mark(1, 0, "spike"), *rows), ("a",))})
        job = Job(root, root / "out", root / "work", 1, 1, 1000, marks=marks)
        return plan_participant(person, Settings(), job).steps

    def due(mark):
        before, changed = plan(), set()
        for name, step in plan(mark).items():
            differs = fingerprint(step, root) != fingerprint(before[name], root)
            if differs or changed.intersection(step.needs):
                changed.add(name)
        titles = {before[name].title for name in changed}
        return {title for title in titles if not title.startswith(("Figures", "Report"))}

    return due


def test_an_event_repeats_only_its_maps(due):
    assert due(Mark(5, 0, "spike")) == {"EEG-informed GLM", "Marks", "Review page"}


@pytest.mark.parametrize(
    "mark", [Mark(5, 0, "heartbeat"), Mark(5, 1, "BAD_cough"), Mark(0, 0, "BAD_loose", "Cz")]
)
def test_a_correction_repeats_nothing_before_the_heartbeats_and_no_image(due, mark):
    assert {"Pulse", "EEG cleaning"} <= due(mark)
    assert not due(mark) & {"Volumes", "Gradient", "Head motion", "BOLD resampling"}
