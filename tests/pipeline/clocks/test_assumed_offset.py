"""An offset that is only assumed is named wherever it counts, and nowhere else."""

import pytest

from bids_eegfmri.cli import main
from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.derivatives.runs import results_of
from tests.studies import COARSE, small_study

UNMARKED = {"markers": "none", "dummy_volumes": 2, "volumes": 30, "slices": 16, "voxel_mm": 8}
QUICK = ("--nprocs", "1", *COARSE, "--set", "eeg.self_check=false", "--set", "fusion.trials=false")


@pytest.mark.validation
def test_maps_that_rest_on_an_assumed_offset_say_so(tmp_path, capsys):
    bids, out = tmp_path / "bids", tmp_path / "out"
    truths = small_study(bids, 2, UNMARKED)
    next(bids.glob("sub-01/func/*_events.tsv")).unlink()
    assert main([bids, out, "participant", *QUICK]) == 0
    printed = capsys.readouterr()
    assert (printed.out + printed.err).count("is only assumed") == 1
    main([bids, out, "group", "--nprocs", "1"])
    assert "rest on an assumed first volume" in "".join(capsys.readouterr())

    for label, expected in (("01", True), ("02", False), (None, True)):
        maps = find(out, label, "statmap")
        assert {"target", "eegAlpha"} <= {one.entities["contrast"] for one in maps}
        named = {tuple(one.sidecar().get("AssumedOffset", ())) for one in maps}
        assert named == {("sub-01_task-oddball",) * expected}
        page = (out / (f"sub-{label}.html" if label else "group.html")).read_text("utf-8")
        assert ("rests on an assumed offset" in page) == expected
        if label:
            (run,) = (results for results in results_of(out, label) if results.is_run)
            assert not expected or run.verdict == "check"
            assert "The first stored volume." in page
            listed_s = run.output("volumes").table().onset.to_numpy()
            assert listed_s == pytest.approx(truths[run.name].eeg.volumes_s, abs=0.005)
