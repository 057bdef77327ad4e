import json

import pytest

from bids_eegfmri.dataset import read_metadata
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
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


def test_echoes_are_one_run_and_no_phase_image_is_taken(tmp_path):
    bolds = [f"task-a_echo-{n}_part-{part}" for n in (1, 2, 3) for part in ("mag", "phase")]
    assert pairs(tmp_path, ["task-a"], bolds) == {("task-a", "task-a_part-mag")}
    alone = Settings(bold={"echoes": "middle"})
    assert pairs(tmp_path, ["task-a"], bolds, alone) == {("task-a", "task-a_echo-2_part-mag")}
    by_echo = Settings(pairing={"pairs": {"sub-1_task-a": "sub-1_task-a_echo-2_part-mag"}})
    assert pairs(tmp_path, ["task-a"], bolds, by_echo) == {("task-a", "task-a_part-mag")}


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


def timed(root, monkeypatch, eegs, bolds, **pairing):
    """Pair files that are given as {entities: (start in minutes or None, length in minutes)}."""
    files = {f"eeg/sub-1_{name}_eeg.vhdr": times for name, times in eegs.items()}
    files |= {f"func/sub-1_{name}_bold.nii.gz": times for name, times in bolds.items()}
    lengths_s = {name.split("/")[1]: 60 * minutes for name, (_, minutes) in files.items()}
    monkeypatch.setattr(
        "bids_eegfmri.dataset.schedule._read_length", lambda f: lengths_s[f.path.name]
    )
    rows = [
        f"{name}\t{'n/a' if at is None else f'2020-01-01T{at // 60:02d}:{at % 60:02d}:00'}\n"
        for name, (at, _) in files.items()
    ]
    (root / "sub-1").mkdir(exist_ok=True)
    (root / "sub-1/sub-1_scans.tsv").write_text("filename\tacq_time\n" + "".join(rows))
    return pairs(root, eegs, bolds, Settings(pairing=pairing))


def test_acq_time_settles_what_names_leave_open(tmp_path, monkeypatch):
    bolds = {"task-a_run-1": (0, 8), "task-a_run-2": (12, 8)}
    found = timed(tmp_path, monkeypatch, {"task-a": (11, 10)}, bolds)
    assert found == {("task-a", "task-a_run-2"), (None, "task-a_run-1")}


def test_namesakes_that_were_recorded_hours_apart_are_not_paired(tmp_path, monkeypatch):
    files = {"task-a": (0, 10)}, {"task-a": (300, 8)}
    (apart,) = {run[0] is None or run[1] is None for run in timed(tmp_path, monkeypatch, *files)}
    assert apart
    assert timed(tmp_path, monkeypatch, *files, use_acq_time=False) == {("task-a", "task-a")}


def test_a_long_recording_stands_for_each_run_in_the_order_of_their_times(tmp_path, monkeypatch):
    timed(
        tmp_path,
        monkeypatch,
        {"task-a": (0, 25)},
        {"task-a_run-1": (12, 8), "task-a_run-2": (1, 8)},
    )
    runs = find_participants(tmp_path, Selection(), Settings())[0].runs
    assert [(run.eeg.name, run.eeg.scan) for run in runs] == [
        ("sub-1_task-a_run-1", (2, 2)),
        ("sub-1_task-a_run-2", (1, 2)),
    ]


def test_misnamed_files_are_reported_unless_ignored(tmp_path):
    dataset(tmp_path, "sub-1_task-a_bold.nii", "sub-1_task-b_BOLD.nii", "sub-1_notes.txt")
    (tmp_path / ".bidsignore").write_text("*.txt\n")
    (person,) = find_participants(tmp_path, Selection(), Settings())
    assert person.misnamed == ("sub-1/func/sub-1_task-b_BOLD.nii",)


def strays(root, *names):
    (root / ".bidsignore").write_text("*\n")
    for name in names:
        (root / "sub-1" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "sub-1" / name).touch()
    return find_participants(root, Selection(), Settings())[0]


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("EEG/data_run_01.mat", "only .vhdr, .edf, .bdf, .set can be"),
        ("eeg/sub-1_task-a_eeg.mff/info.xml", "only .vhdr"),
        ("eeg/sub-1_task-a.vhdr", "lack the suffix _eeg"),
        ("func/sub-1_task-a_eeg.edf", "outside a folder eeg/"),
        ("eeg/sub-1_task-a_eeg.eeg", "no .vhdr of the same name"),
    ],
)
def test_a_run_without_eeg_names_the_files_that_were_not_read(tmp_path, name, why):
    (run,) = strays(dataset(tmp_path, "sub-1_task-a_bold.nii"), name).runs
    assert run.remark.startswith("No EEG was found for this run.")
    assert why in run.remark
    assert name.removesuffix("/info.xml") in run.remark


def test_files_without_a_suffix_are_named_although_they_are_ignored(tmp_path):
    names = [
        f"{kind}/sub-1_task-a_run-20200101_2257.{end}"
        for kind, end in (("eeg", "vhdr"), ("func", "nii"))
    ]
    with pytest.raises(
        NoMatchError, match=f"suffix _eeg: sub-1/{names[0]}.*_bold: sub-1/{names[1]}"
    ):
        strays(dataset(tmp_path), *names)


def test_ordinary_companions_are_no_strays_and_a_lack_of_eeg_is_said(tmp_path, caplog):
    others = ("func/sub-1_task-a_sbref.nii", "func/sub-1_task-a_noRF.nii.gz", "beh/eeg_log.mat")
    (run,) = strays(dataset(tmp_path, "sub-1_task-a_bold.nii"), *others).runs
    assert (run.remark, caplog.messages) == ("", ["No EEG was found for sub-1."])
