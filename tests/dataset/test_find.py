import json

import pytest

from bids_eegfmri.dataset import read_metadata
from bids_eegfmri.dataset.find import Selection, find_participants
from bids_eegfmri.errors import NoMatchError, UsageError
from bids_eegfmri.settings import Settings


def dataset(root, *names):
    (root / "dataset_description.json").write_text("{}")
    for name in names:
        levels = [part for part in name.lstrip("._").split("_") if part[:4] in ("sub-", "ses-")]
        kind = "eeg" if "_eeg." in name else "anat" if "T1w" in name else "func"
        path = root.joinpath(*levels, kind, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return root


def pairs(root, eegs, bolds, settings=None):
    names = [f"sub-1_{e}_eeg.vhdr" for e in eegs] + [f"sub-1_{b}_bold.nii.gz" for b in bolds]
    (person,) = find_participants(dataset(root, *names), Selection(), settings or Settings())
    return {tuple(f and f.name[6:] for f in (run.eeg, run.bold)) for run in person.runs}


@pytest.mark.parametrize(
    "expected",
    [
        {("task-a_run-1", "task-a_run-01"), ("task-a_run-2", None), (None, "task-b_run-2")},
        {("ses-x_task-a", "ses-x_task-a"), ("ses-y_task-a", None), (None, "ses-z_task-a")},
        {("task-a", "task-a"), ("task-a_acq-gurney", None)},
        {("task-a_acq-noscan", None), (None, "task-a")},
        {("task-a_acq-inside", "task-a_acq-mb4_dir-AP"), ("task-a_acq-outside", None)},
        {("task-a", None), (None, "task-a_run-1"), (None, "task-a_run-2")},
        {("task-a_acq-x", None), ("task-a_acq-y", None), (None, "task-a")},
    ],
)
def test_pairing(tmp_path, expected):
    eegs, bolds = (filter(None, side) for side in zip(*expected, strict=True))
    assert pairs(tmp_path, eegs, bolds) == expected


def test_pairs_can_be_given(tmp_path):
    given = {"sub-1_task-a": "none", "sub-1_task-b": "sub-1_task-a"}
    found = pairs(tmp_path, ["task-a", "task-b"], ["task-a"], Settings(pairing={"pairs": given}))
    assert found == {("task-a", None), ("task-b", "task-a")}


def test_one_echo_and_no_phase_image_is_taken(tmp_path):
    bolds = [f"task-a_echo-{n}_part-{part}" for n in (1, 2, 3) for part in ("mag", "phase")]
    assert pairs(tmp_path, ["task-a"], bolds) == {("task-a", "task-a_echo-2_part-mag")}


def test_two_files_of_one_run_are_refused(tmp_path):
    dataset(tmp_path, "sub-1_task-a_eeg.edf", "sub-1_task-a_eeg.vhdr")
    with pytest.raises(UsageError, match="same run"):
        find_participants(tmp_path, Selection(), Settings())


def test_selection_and_filters(tmp_path):
    names = [
        f"sub-{sub}_ses-{ses}_task-{task}_run-0{run}_bold.nii"
        for sub in ("1", "10")
        for ses in "xy"
        for task in "ab"
        for run in (1, 2)
    ]
    dataset(tmp_path, *names, "sub-1_ses-x_T1w.nii", "._sub-1_ses-y_task-b_run-02_bold.nii")
    selection = Selection(["1"], ["y"], ["b"], {"bold": {"run": 2, "acquisition": None}})
    (person,) = find_participants(tmp_path, selection, Settings())
    assert [run.name for run in person.runs] == ["sub-1_ses-y_task-b_run-02"]
    assert len(person.t1w) == 1
    with pytest.raises(NoMatchError):
        find_participants(tmp_path, Selection(tasks=["c"]), Settings())
    with pytest.raises(UsageError, match="colour"):
        find_participants(tmp_path, Selection(filters={"bold": {"colour": 1}}), Settings())


def test_the_nearest_sidecar_wins_and_a_dangling_link_is_found(tmp_path):
    dataset(tmp_path, "sub-1_task-a_run-01_events.tsv")
    (tmp_path / "sub-1/func/sub-1_task-a_run-1_bold.nii").symlink_to("nowhere")
    for name, content in {
        "task-a_bold.json": {"A": 1, "B": 1},
        "task-b_bold.json": {"C": 1},
        "sub-1/func/sub-1_task-a_bold.json": {"B": 2},
    }.items():
        (tmp_path / name).write_text(json.dumps(content), encoding="utf-8-sig")
    (tmp_path / "task-a_events.tsv").touch()
    bold = find_participants(tmp_path, Selection(), Settings())[0].runs[0].bold
    assert read_metadata(bold) == {"A": 1, "B": 2}
    assert bold.events.name == "sub-1_task-a_run-01_events.tsv"
