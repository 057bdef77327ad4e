import json

import numpy as np
import pandas as pd
import pytest

from bids_eegfmri.derivatives import folder
from bids_eegfmri.derivatives.names import SPACE, relative_path
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.errors import OutputError
from bids_eegfmri.tables import read_table

RUN = {"sub": "01", "ses": "a", "task": "x", "run": "1"}


def test_names_follow_the_contract():
    extra = {"stat": "z", "contrast": "go", "space": SPACE}
    tail = "space-MNI152NLin2009aSym_contrast-go_stat-z_statmap.nii.gz"
    assert relative_path("statmap", extra | RUN).as_posix() == (
        f"sub-01/ses-a/func/sub-01_ses-a_task-x_run-1_{tail}"
    )
    assert relative_path("statmap", {"task": "x"} | extra).as_posix() == f"group/task-x_{tail}"
    with pytest.raises(ValueError, match="cannot stand"):
        relative_path("statmap", RUN | {"contrast": "../../x"})


def test_tables_keep_microseconds_and_text_and_get_a_sidecar(tmp_path):
    kinds = ["=1+1", "-1", "@a", "'=b", "tab\there"]
    table = pd.DataFrame({"onset": 43000.1234567, "trial_type": kinds, "value": np.nan})
    path = Writer(tmp_path, ["bids:raw:x"]).table("volumes", RUN, table, Method="m")
    assert path.read_text().splitlines()[1].split("\t")[1:] == ["'=1+1", "n/a"]
    back = read_table(path)
    assert back.trial_type.tolist() == kinds
    assert back.onset.iloc[0] == pytest.approx(43000.1234567, abs=1e-6, rel=0)
    (found,) = folder.find(tmp_path, "01", "volumes")
    assert found.sidecar()["Sources"] == ["bids:raw:x"]
    assert folder.find(tmp_path, "01", "heartbeats") == []


def test_a_file_that_is_not_finished_does_not_appear(tmp_path):
    def fail():
        with Writer(tmp_path).file("clean", RUN) as path:
            path.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"GeneratedBy": [{"Name": "fMRIPrep"}]}, "another dataset"),
        ({"FormatVersion": 99}, "later"),
    ],
)
def test_a_foreign_or_newer_folder_is_refused(tmp_path, change, message):
    folder.describe(tmp_path, tmp_path)
    folder.check_ours(tmp_path)
    path = tmp_path / "dataset_description.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(OutputError, match=message):
        folder.check_ours(tmp_path)
