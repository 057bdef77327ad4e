"""The command, on a visit that runs through midnight, with a recorder three hours ahead."""

import gzip
import json
import shutil
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_eegfmri.cli.importer import main
from bids_eegfmri.cli.importer.parser import build_parser
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.importer import writing
from bids_eegfmri.settings import Settings
from tests.importer.lab import (
    imported,
    plan_of,
    recorded,
    table,
    time_of_day,
    validator_errors,
    write_bold,
    write_nifti,
    write_vhdr,
)
from tests.studies import COARSE, digests, small_study

RUNS = [("Pilot03_0007", "zq", 100), ("Pilot03_0002", "b1", 260), ("Pilot03_0005", "k8", 500)]
PERSON = {"PatientName": "Mustermann^Erika", "PatientBirthDate": "1964-08-12", "PatientAge": 66}
REMARKS = [(1, "Comment/Erika Mustermann 17.05.2031")] + [
    (n, "Comment/erika moves") for n in (2, 3, 4)
]


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    home = tmp_path_factory.mktemp("visit")
    write_nifti(
        home / "mri/x.nii.gz", (32, 32, 32), -300, SeriesDescription="MPRAGE Erika", **PERSON
    )
    write_vhdr(home / "eeg/Pilot03_0001.vhdr", recorded(gradient=False, markers="none")[0], -900)
    write_vhdr(home / "eeg/Pilot03_0009.vhdr", recorded(volumes=6)[0], 0)
    write_bold(home / "mri/ab.nii.gz", 6, 5, **PERSON)
    for number, (eeg, bold, at_s) in enumerate(RUNS, 1):
        raw = recorded(seed=number, dummy_volumes=2)[0]
        write_vhdr(home / f"eeg/{eeg}.vhdr", raw, at_s - 9, REMARKS)
        with (home / f"eeg/{eeg}.vhdr").open("a") as header:
            header.write("Workspace: C:\\Mustermann\\cap.rwksp\n")
        write_bold(home / f"mri/{bold}.nii.gz", 16, at_s, number, **PERSON)
    (home / "eeg/._Pilot03_0002.vhdr").write_bytes(b"\0\5")
    (home / "eeg/log.mat").write_text("of the stimulus computer")
    before = digests(home)
    imported(home)
    return home, before


@pytest.fixture
def home(visit, tmp_path):
    """One run of the visit, and its T1w."""
    for pattern in ("eeg/Pilot03_0002.*", "mri/b1.*", "mri/x.*"):
        for path in visit[0].glob(pattern):
            (tmp_path / path.parent.name).mkdir(exist_ok=True)
            shutil.copy(path, tmp_path / path.parent.name)
    return tmp_path


def samples(path):
    return mne.io.read_raw(path, verbose="error").get_data()


def test_equal_runs_are_paired_by_their_gaps_and_keep_every_sample(visit):
    home, before = visit
    for number, (eeg, _, _) in enumerate(RUNS, 1):
        run = f"sub-01_task-oddball_run-{number}"
        ours, theirs = home / f"bids/sub-01/eeg/{run}_eeg.eeg", home / f"eeg/{eeg}.eeg"
        assert ours.stat().st_size == theirs.stat().st_size
        np.testing.assert_array_equal(*(samples(p.with_suffix(".vhdr")) for p in (ours, theirs)))
        assert (nib.load(home / f"bids/sub-01/func/{run}_bold.nii.gz").get_fdata() == number).all()
        truth = recorded(seed=number, dummy_volumes=2)[1]
        onsets_s = table(home / f"bids/sub-01/func/{run}_events.tsv")["onset"]
        np.testing.assert_allclose(onsets_s, truth.events["onset"] - truth.volumes_s[0], atol=0.002)
    plan = plan_of(home)
    assert set(plan.query("kind == 'skip'").index) == {"ab.nii.gz", "Pilot03_0009.vhdr"}
    assert (
        "gaps agree to 0 s; scanner's clock -03:07:00" in plan.loc["Pilot03_0002.vhdr", "evidence"]
    )
    assert before.items() <= digests(home).items()
    assert {path for path in digests(home) if path.parts[0] in ("eeg", "mri")} == set(before)


def test_the_result_is_valid_and_the_main_command_pairs_it_by_names_and_by_times(visit, tmp_path):
    root = shutil.copytree(visit[0] / "bids", tmp_path / "bids")
    assert validator_errors(root) == []
    (person,) = find_participants(root, Selection(), Settings())
    assert [(run.name[20:], bool(run.bold)) for run in person.runs] == [
        ("acq-noscan", False),
        *((f"run-{n}", True) for n in (1, 2, 3)),
    ]
    scans = root / "sub-01/sub-01_scans.tsv"
    times = pd.to_datetime(table(scans).set_index("filename")["acq_time"])
    assert [(time - times.min()).total_seconds() for time in times.filter(like="eeg/")] == (
        pytest.approx([0, 991, 1151, 1391], abs=0.01)
    )
    for number, letter in zip("123", "cab", strict=True):
        for path in root.glob(f"*/eeg/*run-{number}*"):
            path.rename(path.with_name(path.name.replace(f"run-{number}", f"acq-{letter}")))
        scans.write_text(scans.read_text().replace(f"run-{number}_eeg", f"acq-{letter}_eeg"))
    (person,) = find_participants(root, Selection(), Settings())
    assert [run.eeg.entities["acq"] for run in person.runs if run.bold] == list("cab")


def test_no_name_date_or_source_file_is_in_the_dataset(visit):
    for path in (visit[0] / "bids").rglob("*.*"):
        content = path.read_bytes()
        content += gzip.decompress(content) if path.suffix == ".gz" else b""
        words = (
            b"erika",
            b"mustermann",
            b"pilot03",
            b"1964-",
            b"2031-",
            b".2031",
            b"20310",
            b"patient",
        )
        assert not [word for word in words if word in content.lower()], path


def test_an_ambiguity_writes_nothing_until_the_edited_plan_settles_it(home, capsys):
    write_bold(home / "mri/other.nii", 16, 900, 7)
    imported(home, expect=64)
    assert (
        'Pilot03_0002.vhdr, column "with": fits b1.nii.gz or other.nii' in capsys.readouterr().err
    )
    assert not (home / "bids").exists()
    path = home / "bids_sub-01_plan.tsv"
    imported(home, "--plan", path, expect=64)
    text = path.read_text()
    for partner, complaint in (("x.nii.gz", "cannot go with"), ("absent", 'hold no "absent"')):
        path.write_text(text.replace("\t?\t", f"\t{partner}\t"))
        imported(home, "--plan", path, expect=64)
        assert complaint in capsys.readouterr().err
    path.write_text(edit := text.replace("\t?\t", "\tother.nii\t").replace("\tT1w\t", "\tskip\t"))
    imported(home, "--dry-run", expect=64)
    assert path.read_text() == edit
    person = imported(home, "--plan", path)
    assert [path.name for path in person.rglob("*.vhdr")] == ["sub-01_task-oddball_run-2_eeg.vhdr"]
    assert not (person / "anat").exists()


def test_adding_a_session_or_a_participant_changes_nothing_that_is_there(home):
    imported(home, "--session-label", "1")
    before = digests(home / "bids")
    imported(home, "--session-label", "ses-2")
    imported(home, "--session-label", "1", expect=73)
    imported(home, expect=73)
    (people := home / "bids/participants.tsv").write_bytes(b"participant_id\tage\r\nsub-01\t66")
    imported(home, "--session-label", "1", label="02")
    assert before.items() < digests(home / "bids").items()
    assert people.read_bytes() == b"participant_id\tage\r\nsub-01\t66\r\nsub-02\tn/a\r\n"
    assert validator_errors(home / "bids") == []


def test_an_interrupted_import_leaves_nothing_and_a_killed_one_is_cleared_up(home, monkeypatch):
    def interrupt(*_):
        assert list(home.glob("bids/.*/sub-01/func/*.gz"))
        assert not list(home.glob("bids/sub-*"))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(writing, "carry_over", interrupt)
        imported(home, expect=130)
    assert not (home / "bids").exists()
    (left := home / "bids/.partial-sub-01/sub-01/eeg").mkdir(parents=True)
    (left / "half.eeg").touch()
    imported(home)
    assert not [*home.rglob("half.eeg"), *home.glob("bids/.*")]


def test_wrong_commands_write_nothing(home):
    before, common = digests(home), ["--participant-label", "01", "--task", "a"]
    assert main([home / "eeg/bids", "--eeg", home / "eeg", *common]) == 64
    assert main([home / "bids", "--eeg", home / "absent", *common]) == 66
    assert main([home / "bids", "--eeg", home / "mri", *common]) == 18
    assert main([home / "mri", "--eeg", home / "eeg", *common]) == 16
    imported(home, label="../02", expect=64)
    imported(home, "--save-plan", home / "bids/plan.tsv", expect=64)
    assert digests(home) == before


def test_the_manual_describes_every_option():
    page = (Path(__file__).parents[2] / "docs/import.md").read_text("utf-8")
    options = {action.option_strings[0] for action in build_parser()._actions[2:]}
    assert [option for option in options if f"`{option}" not in page] == []


@pytest.mark.validation
def test_an_imported_study_gives_the_maps_of_its_original(tmp_path, run_app, capsys):
    small_study(original := tmp_path / "original", runs=2, recording={"dummy_volumes": 2})
    (tmp_path / "mri").mkdir()
    write_vhdr(tmp_path / "eeg/m.vhdr", recorded(volumes=9, slices=24)[0], 0)
    write_bold(tmp_path / "mri/m.nii", 9, 5)
    for number, (eeg, bold, at_s) in enumerate(RUNS[:2], 1):
        run = f"sub-01_task-oddball_run-{number}"
        raw = mne.io.read_raw(original / f"sub-01/eeg/{run}_eeg.vhdr", verbose="error")
        write_vhdr(tmp_path / f"eeg/{eeg}.vhdr", raw, 2 * at_s - 9)
        path = shutil.copy(
            original / f"sub-01/func/{run}_bold.nii.gz", tmp_path / f"mri/{bold}.nii.gz"
        )
        sidecar = json.loads((original / f"sub-01/func/{run}_bold.json").read_text())
        sidecar |= {"AcquisitionTime": time_of_day(2 * at_s), "SeriesDescription": "epi"}
        (tmp_path / f"mri/{bold}.json").write_text(json.dumps(sidecar))
    nib.load(path).slicer[..., :9].to_filename(tmp_path / "mri/m.nii")
    names = ["--event", "S1=standard:0.1", "--event", "S2=target:0.1"]
    imported(tmp_path, *names, "--reference", "FCz", "--line-freq", "50")
    assert "an aborted scan" in capsys.readouterr().out
    maps = []
    for name in ("original", "bids"):
        run_app(
            tmp_path / name, out := tmp_path / f"{name}-out", "participant", "--nprocs", 1, *COARSE
        )
        maps.append(
            {
                m.path.name: nib.load(m.path).get_fdata()
                for m in find(out, "01", "statmap", stat="z")
            }
        )
    assert maps[0].keys() == maps[1].keys()
    assert any("eegAlpha" in name for name in maps[0])
    worst = max(np.abs(maps[0][name] - maps[1][name]).max() for name in maps[0])
    print(f"z differs by at most {worst:.2g} in {len(maps[0])} maps")
    assert worst < 0.1
