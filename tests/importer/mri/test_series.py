import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from bids_eegfmri.dataset.fieldmaps import field_maps_for
from bids_eegfmri.dataset.find import find_participants
from bids_eegfmri.dataset.layout import Selection
from bids_eegfmri.settings import Settings
from tests.importer.lab import (
    imported,
    plan_of,
    table,
    validator_errors,
    write_bold,
    write_dicom,
    write_nifti,
)

MAP = {"SeriesDescription": "gre_field_mapping", "ScanningSequence": "GR"}
PHASE = {"ImageType": ["ORIGINAL", "PRIMARY", "P"]}


def names(person):
    return sorted(path.name[7:-7] for path in person.rglob("*.nii.gz"))


def sidecar(person, ending):
    (path,) = person.rglob(f"sub-01_{ending}.json")
    return json.loads(path.read_text())


def used_by_the_analysis(person):
    (found,) = find_participants(person.parent, Selection(), Settings())
    return [field_maps_for(run.bold, found.fieldmaps)[0].kind for run in found.runs]


def test_real_dicom_imports_with_its_field_map_linked(shared, tmp_path, capsys):
    person = imported(tmp_path, "--mri", shared / "data/dicom-siemens", task=["fa"])
    assert "the nearest field map" in capsys.readouterr().out
    assert names(person) == ["magnitude1", "magnitude2", "phasediff", "task-fa_bold"]
    bold, phase = sidecar(person, "task-fa_bold"), sidecar(person, "phasediff")
    assert phase["IntendedFor"] == ["bids::sub-01/func/sub-01_task-fa_bold.nii.gz"]
    assert phase["B0FieldIdentifier"] == bold["B0FieldSource"]
    assert used_by_the_analysis(person) == ["phase difference"]
    assert (phase["EchoTime1"], phase["EchoTime2"], len(bold["SliceTiming"])) == (0.01, 0.01246, 33)
    assert nib.load(person / "func/sub-01_task-fa_bold.nii.gz").shape == (64, 64, 33, 6)
    texts = "".join(path.read_text() for path in person.rglob("*.*s[ov]*"))
    assert not [word for word in ("XAtest", "heng", "1991", "2022-07", "67093") if word in texts]
    assert validator_errors(tmp_path / "bids") == []


def test_nested_dicom_is_sorted_and_what_is_left_out_is_explained(tmp_path, capsys):
    deep = tmp_path / "mri/DICOM/PAT 1/%s ST/a/b/c"
    write_dicom(deep / "1", 1, "localizer", 3, sequence="GR")
    write_dicom(deep / "2", 2, "t1_mprage", 32, after_s=20, sequence="GR")
    write_dicom(
        deep / "2",
        3,
        "t1_mprage",
        32,
        after_s=20,
        sequence="GR",
        types="ORIGINAL\\PRIMARY\\M\\NORM",
    )
    write_dicom(deep, 4, "bold_SBRef", 3, after_s=280)
    write_dicom(deep, 5, "bold", 3, 3, after_s=290)
    write_dicom(deep, 6, "bold", 3, 12, after_s=330)
    write_dicom(deep, 7, "MoCoSeries", 3, 12, after_s=330, types="ORIGINAL\\PRIMARY\\M\\MOCO")
    write_dicom(deep, 8, "t2_space", 32, after_s=500, sequence="SE")
    (deep / "notes.txt").write_text("Erika was tired")
    person = imported(tmp_path)
    assert names(person) == ["T1w", "task-oddball_bold"]
    assert [nib.load(path).get_fdata().max() for path in sorted(person.rglob("*.gz"))] == [3, 6]
    reasons = plan_of(tmp_path).query("kind == 'skip'")["evidence"]
    expected = {
        1: "localiser",
        2: "same acquisition",
        4: "single-band",
        5: "aborted",
        7: "derived",
        8: "not T1w",
    }
    assert len(reasons) == len(expected)
    assert all(word in reasons[f"series {number}"] for number, word in expected.items())
    times = table(person / "sub-01_scans.tsv")["acq_time"]
    assert list(times) == ["1920-01-01T23:55:20.000", "1920-01-02T00:00:30.000"]
    assert "NOT defaced" in capsys.readouterr().out


@pytest.mark.parametrize("other", [{"person": "Doe^Jane"}, {"day": 7}], ids=["person", "day"])
def test_of_two_visits_in_one_folder_one_must_be_chosen(tmp_path, capsys, other):
    write_dicom(tmp_path / "mri/a", 3, "bold", 3, 5)
    write_dicom(tmp_path / "mri/b", 3, "bold", 3, 7, after_s=60, **other)
    imported(tmp_path, expect=64)
    assert "--visit 2" in capsys.readouterr().err
    assert not (tmp_path / "bids").exists()
    people = [imported(tmp_path, "--visit", n, label=n) for n in "12"]
    assert {nib.load(next(person.rglob("*.gz"))).shape[3] for person in people} == {5, 7}


def test_a_volume_lost_in_copying_is_noticed(tmp_path, capsys):
    write_dicom(tmp_path / "mri", 3, "bold", 2, 9)
    for index in (8, 9):
        (tmp_path / f"mri/IM03{index:04d}").unlink()
    imported(tmp_path, expect=64)
    assert (
        'series 3, column "kind": incomplete: its DICOM files skip the number 9'
        in capsys.readouterr().err
    )


def test_echoes_and_every_kind_of_field_map_are_named_and_linked(tmp_path):
    mri, cube = tmp_path / "mri", (6, 6, 4)
    for echo, echo_s in enumerate((0.004, 0.007)):
        write_nifti(mri / f"m{echo}.nii", cube, 0, EchoTime=echo_s, **MAP)
        write_nifti(mri / f"p{echo}.nii", cube, 0, EchoTime=echo_s, **MAP, **PHASE)
    for name, echo_s in zip("cab", (0.014, 0.03, 0.046), strict=True):
        write_bold(mri / f"{name}.nii.gz", 20, 100, round(echo_s * 1000), EchoTime=echo_s)
    write_bold(mri / "phase.nii", 20, 100, **PHASE)
    write_bold(mri / "second.nii", 20, 1000)
    write_bold(mri / "reversed.nii", 3, 1100, PhaseEncodingDirection="j")
    write_bold(mri / "third.nii", 20, 2000)
    for way in ("j", "j-"):
        write_bold(
            mri / f"se{way}.nii",
            2,
            2100 + 20 * len(way),
            ScanningSequence="SE\\EP",
            PhaseEncodingDirection=way,
        )
    write_bold(mri / "fourth.nii", 20, 3000)
    write_nifti(mri / "hz.nii", cube, 3100, Units="Hz")
    write_nifti(mri / "size.nii", cube, 3100, **MAP)
    person = imported(tmp_path)

    echoes = sorted(person.glob("func/*run-1_echo-*.gz"))
    assert [np.asarray(nib.load(path).dataobj).max() for path in echoes] == [14, 30, 46]
    served = {
        path.name[7:-5]: {
            name.split("run-")[1][0] for name in json.loads(path.read_text())["IntendedFor"]
        }
        for path in person.glob("fmap/*.json")
    }
    assert served == {
        **{f"run-1_{name}{n}": {"1"} for name in ("phase", "magnitude") for n in (1, 2)},
        "dir-PA_run-2_epi": {"2"},
        **{f"dir-{way}_run-3_epi": {"3"} for way in ("AP", "PA")},
        **{f"run-4_{name}": {"4"} for name in ("fieldmap", "magnitude")},
    }
    assert sidecar(person, "task-oddball_run-2_bold")["B0FieldIdentifier"] == "fmap2"
    assert used_by_the_analysis(person) == ["two phases", *["reversed pair"] * 2, "field image"]
    assert validator_errors(tmp_path / "bids") == []


def test_images_without_metadata_are_known_by_their_company(tmp_path):
    write_bold(tmp_path / "mri/a.nii", 20)
    write_nifti(tmp_path / "mri/b.nii", (6, 6, 4))
    write_nifti(tmp_path / "mri/c.nii", (6, 6, 4), EchoTime1=0.005, EchoTime2=0.007)
    write_nifti(tmp_path / "mri/d.nii", (32, 32, 32))
    assert names(imported(tmp_path)) == ["T1w", "magnitude1", "phasediff", "task-oddball_bold"]
    write_nifti(tmp_path / "mri/e.nii", (32, 32, 40))
    assert "T1w" not in names(imported(tmp_path, label="02"))


def test_a_copy_is_left_out_and_a_damaged_image_must_be_decided_on(tmp_path, capsys):
    write_bold(tmp_path / "mri/a/run.nii", 20, 0)
    shutil.copytree(tmp_path / "mri/a", tmp_path / "mri/b")
    assert names(imported(tmp_path)) == ["task-oddball_bold"]
    path = tmp_path / "mri/b/run.nii"
    path.write_bytes(path.read_bytes()[:900])
    imported(tmp_path, label="02", expect=64)
    assert "run.nii is damaged or cut off" in capsys.readouterr().err


def test_tasks_are_told_by_the_series_names_or_asked_for(tmp_path, capsys):
    for index, name in enumerate(["ep2d_rest", "ep2d_P3_1", "ep2d_P3_2"]):
        write_bold(tmp_path / f"mri/{index}.nii", 20, 100 * index, SeriesDescription=name)
    for task in (["oddball"], ["rest", "oddball"]):
        imported(tmp_path, task=task, expect=64)
        assert '1.nii, column "task"' in capsys.readouterr().err
    assert names(imported(tmp_path, task=["rest", "oddball=p3"])) == [
        "task-oddball_run-1_bold",
        "task-oddball_run-2_bold",
        "task-rest_bold",
    ]
