import json

import pytest

from bids_eegfmri.dataset.electrodes import read_electrodes, with_coordsystems
from bids_eegfmri.errors import InputError
from bids_eegfmri.notes import InputNotice

TABLE = "name\tx\ty\tz\nCz\t0\t0.01\t0.1\n01\t-0.08\t0\t0.02\nECG\tn/a\tn/a\tn/a\nGND\t0\t0\t0\n"
MARKS = {"NAS": [0, 100, 0], "LPA": [-80, 0, 0], "RPA": [80, 0, 0]}


def read(folder, text=TABLE, name="sub-1", **described):
    table = folder / f"{name}_electrodes.tsv"
    table.write_text(text, encoding="utf-8")
    if described:
        (folder / f"{name}_coordsystem.json").write_text(json.dumps(described))
    return read_electrodes(*with_coordsystems([table])[0])


@pytest.mark.parametrize(
    "text", [TABLE, TABLE.replace("\t", ";").replace(".", ",").replace("x", "X")]
)
def test_positions_leave_out_what_was_not_measured(tmp_path, text):
    found = read(tmp_path, text)
    assert {name: list(place) for name, place in found.positions.items()} == {
        "Cz": [0, 0.01, 0.1],
        "01": [-0.08, 0, 0.02],
    }
    assert (found.frame, found.unit_mm, found.landmarks) == ("unknown", None, {})


def test_landmarks_come_in_the_electrodes_unit_and_system(tmp_path):
    described = {
        "EEGCoordinateSystem": "CapTrak",
        "EEGCoordinateUnits": "m",
        "AnatomicalLandmarkCoordinates": MARKS,
        "AnatomicalLandmarkCoordinateUnits": "mm",
    }
    found = read(tmp_path, **described)
    assert (found.frame, found.unit_mm, list(found.landmarks["NAS"])) == ("ras", 1000, [0, 0.1, 0])
    assert not read(tmp_path, **described, AnatomicalLandmarkCoordinateSystem="ACPC").landmarks


def test_landmarks_may_be_rows_and_the_frame_an_entity(tmp_path):
    rows = "Nasion\t0\t1\t0\nlpa\t-1\t0\t0\nRPA\t1\t0\t0\n"
    found = read(tmp_path, TABLE + rows, "sub-1_space-MNI152NLin2009cAsym")
    assert (found.frame, list(found.landmarks["LPA"])) == ("mni", [-1, 0, 0])


@pytest.mark.parametrize("nasion", [[0, 0, 0], ["a", 1, 2], [1, 2], None])
def test_unusable_landmarks_are_reported(tmp_path, nasion):
    with pytest.warns(InputNotice, match="three distinct points"):
        assert not read(tmp_path, FiducialsCoordinates=MARKS | {"NAS": nasion}).landmarks


def test_each_table_gets_the_coordsystem_of_its_space(tmp_path):
    names = ["sub-1", "sub-1_space-CapTrak", "sub-1_acq-b"]
    for name in names[:2]:
        (tmp_path / f"{name}_coordsystem.json").touch()
    pairs = with_coordsystems([tmp_path / f"{name}_electrodes.tsv" for name in names])
    assert [path.name[:-17] for _, path in pairs] == [*names[:2], "sub-1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "Pz\t0\tback\t1\n", 'row 6: y is "back"'),
        (TABLE + "Cz\t1\t1\t1\n", "row 6: Cz has a second position"),
        ("name\tx\ty\nCz\t0\t1\n", "columns name, x, y, z"),
    ],
)
def test_faults_name_the_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
