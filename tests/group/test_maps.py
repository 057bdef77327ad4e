"""Group maps from derivatives that are written here, against SciPy and nilearn."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.second_level import SecondLevelModel
from scipy import stats

from bids_eegfmri.cli import main
from bids_eegfmri.derivatives import folder
from bids_eegfmri.derivatives.names import SPACE, sidecar_path
from bids_eegfmri.derivatives.records import Record, load_records
from bids_eegfmri.derivatives.writer import Writer
from bids_eegfmri.fmri.anatomy import atlases
from bids_eegfmri.group.designs import designs
from tests.group.fields import AFFINE, BLOB, SHAPE, noise


class Study:
    def __init__(self, root, count, monkeypatch):
        self.bids, self.out = root / "bids", root / "out"
        self.labels = [f"{number:02d}" for number in range(1, count + 1)]
        for label in self.labels:
            (self.bids / f"sub-{label}").mkdir(parents=True)
        (self.bids / "dataset_description.json").write_text("{}")
        monkeypatch.setattr("bids_eegfmri.report.group.write_group_report", lambda root: None)

    def add(self, label, data, space=SPACE, settings=None, runs=None, **entities):
        source = {"sub": label, **entities, "task": "a"}
        names = source | {"contrast": "go", "stat": "effect"} | ({"space": space} if space else {})
        sidecar = {"Runs": runs} if runs else {}
        path = Writer(self.out).image("statmap", names, nib.Nifti1Image(data, AFFINE), **sidecar)
        files = {path.relative_to(self.out).as_posix(): []}
        Record(path.stem, "GLM", source, [], settings or {}, status="done", files=files).save(
            self.out
        )

    def fill(self, maps):
        for label, data in zip(self.labels, maps, strict=False):
            self.add(label, data)

    def run(self, *settings, expect=0, options=("--nprocs=1",)):
        options = [*options, *(f"--set={text}" for text in ("group.permutations=200", *settings))]
        assert main([self.bids, self.out, "group", *options]) == expect

    def map(self, contrast="go", stat="z"):
        (output,) = folder.find(self.out, None, "statmap", contrast=contrast, stat=stat)
        return nib.load(output.path).get_fdata()

    def table(self, kind, **wanted):
        return folder.find(self.out, None, kind, **wanted)[0].table()


@pytest.fixture
def study(tmp_path, monkeypatch):
    atlases.load()  # once, and not in every worker
    return Study(tmp_path, 10, monkeypatch)


def z_of(test):
    return np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)


def test_one_sample_finds_the_planted_place_and_agrees_with_scipy(study):
    maps = noise(np.random.default_rng(0), 10) + 4 * BLOB
    study.fill(maps)
    for gain, label in enumerate(study.labels[:2], 1):
        names = {"sub": label, "task": "a", "space": SPACE, "contrast": "go", "stat": "power"}
        Writer(study.out).image("source_map", names, nib.Nifti1Image(gain * BLOB, AFFINE))
    study.run()
    np.testing.assert_allclose(study.map(), z_of(stats.ttest_1samp(maps, 0)), atol=1e-3)
    np.testing.assert_allclose(study.map(stat="effect"), maps.mean(0), atol=1e-5)
    (cluster,) = study.table("clusters").itertuples()
    assert np.linalg.norm(np.subtract((cluster.x, cluster.y, cluster.z), (12, 24, 15))) <= 6
    assert cluster.p_fwe < 0.02
    assert cluster.region.startswith("right ")
    (peak,) = study.table("group_source_peaks").itertuples()
    assert (peak.x, peak.y, peak.z, peak.value) == (12, 24, 15, pytest.approx(1.5))
    assert peak.region == atlases.load().name((12, 24, 15)).region is not None


def test_each_test_is_a_node_that_a_plugin_runs_anew_and_that_fails_alone(study, tmp_path, capsys):
    maps = noise(np.random.default_rng(1), 10)
    study.fill(maps)
    for label, data in zip(study.labels, maps, strict=True):
        names = {"sub": label, "task": "a", "space": SPACE, "contrast": "stop", "stat": "effect"}
        last = Writer(study.out).image("statmap", names, nib.Nifti1Image(-data, AFFINE))
    study.run(options=["--write-graph", "--nprocs=2"])
    np.testing.assert_array_equal(study.map("stop"), -study.map())
    graph = (study.out / "work/graph.dot").read_text()
    assert all(f"contrast-{name}_run_map_test" in graph for name in ("go", "stop"))
    assert not list(study.out.glob("work/**/*.npy"))

    study.add("01", 9 * maps[0])
    last.write_bytes(last.read_bytes()[:5000])
    (tmp_path / "plugin.yml").write_text("plugin: Linear")
    study.run(options=["--use-plugin", tmp_path / "plugin.yml"], expect=1)
    np.testing.assert_allclose(study.map(stat="effect"), maps.mean(0) + 0.8 * maps[0], atol=1e-5)
    assert not list(study.out.glob("group/*stop*"))
    (failed,) = (record for record in load_records(study.out, None) if record.error)
    assert failed.error.startswith(f"{last.name} cannot be read")

    sidecar_path(last).write_text("{")
    study.run(expect=1)
    assert f"{sidecar_path(last).name} is damaged" in capsys.readouterr().err


def test_each_participant_counts_once_and_sessions_are_paired(study):
    drug, placebo, ignored = noise(np.random.default_rng(2), 30).reshape(3, 10, *SHAPE)
    for index, label in enumerate(study.labels):
        study.add(label, placebo[index], ses="placebo")
        study.add(label, drug[index], ses="drug", runs=["one", "two"])
        study.add(label, ignored[index], ses="drug", runs=["one"], run="1")
    study.run('group.sessions=["drug", "placebo"]')
    np.testing.assert_allclose(study.map(), z_of(stats.ttest_1samp(drug + placebo, 0)), atol=1e-3)
    paired = study.map("goDrugMinusPlacebo")
    np.testing.assert_allclose(paired, z_of(stats.ttest_rel(drug, placebo)), atol=1e-3)
    study.run()
    assert not list(study.out.glob("group/*Drug*"))


def test_groups_and_covariates(study):
    maps, ages = noise(np.random.default_rng(3), 10), np.random.default_rng(3).uniform(20, 60, 10)
    study.fill(maps)
    people = pd.DataFrame({"participant_id": [f"sub-{x}" for x in study.labels], "age": ages})
    people["group"] = ["patient", "control"] * 5
    people[::-1].to_csv(study.bids / "participants.tsv", sep="\t", index=False)
    study.run("group.between=group")
    expected = z_of(stats.ttest_ind(maps[1::2], maps[::2]))
    np.testing.assert_allclose(study.map("goControlMinusPatient"), expected, atol=1e-3)

    study.run("group.between=group", "group.covariates=age")
    mask = nib.Nifti1Image(np.ones(SHAPE, np.uint8), AFFINE)
    images = [nib.Nifti1Image(data, AFFINE) for data in maps]
    full = pd.DataFrame({"mean": 1, "age": ages - ages.mean(), "control": [0, 1] * 5})
    for label, column, design in (
        ("go", "mean", full[["mean", "age"]]),
        ("goByAge", "age", full),
        ("goControlMinusPatient", "control", full),
    ):
        model = SecondLevelModel(mask).fit(images, design_matrix=design)
        np.testing.assert_allclose(
            study.map(label), model.compute_contrast(column).get_fdata(), atol=2e-3
        )
    study.run("group.covariates=weight", expect=64)
    people["group"] = ["A+", "A-"] * 4 + ["B"] * 2  # both are labelled a
    people.to_csv(study.bids / "participants.tsv", sep="\t", index=False)
    study.run("group.between=group", expect=64)


def test_whoever_is_left_out_is_listed_with_the_reason(study):
    maps = noise(np.random.default_rng(4), 10)
    maps[0, :2] = 0
    for label, data in zip(study.labels[:4], maps, strict=False):
        study.add(label, data, settings={"glm.smoothing_mm": 6})
    study.add("05", maps[4], settings={"glm.smoothing_mm": 12})
    study.add("06", maps[5], space=None)
    study.add("07", maps[6], space="MNI152NLin6Asym")
    study.add("08", maps[7])
    Record(
        "x",
        "Head motion",
        {"sub": "09", "task": "a"},
        [],
        status="failed",
        error="x.nii is cut off.",
    ).save(study.out)
    study.run("group.exclude=sub-08")
    reasons = study.table("exclusions").set_index("participant_id").reason
    expected = [
        "smoothing_mm is 12",
        "native",
        "6Asym",
        "group.exclude",
        "cut off",
        "not processed",
    ]
    assert len(reasons) == 6
    assert all(text in reason for text, reason in zip(expected, reasons, strict=True))
    np.testing.assert_allclose(study.map()[2:], z_of(stats.ttest_1samp(maps[:4, 2:], 0)), atol=1e-3)
    assert not study.map()[:2].any()
    assert nib.load(folder.find(study.out, None, "coverage")[0].path).get_fdata().min() == 0.75


@pytest.mark.parametrize(
    ("count", "statement"), [(1, "at least two"), (5, "no cluster can survive")]
)
def test_too_few_participants_get_a_plain_statement(study, capsys, count, statement):
    study.fill(noise(np.random.default_rng(5), count) + 20 * BLOB)
    study.run()
    assert statement in capsys.readouterr().out
    assert all(output.table().empty for output in folder.find(study.out, None, "clusters"))


def test_a_covariate_that_repeats_the_groups_is_not_tested():
    groups = pd.Series(list("aaabbb"), name="group")
    _, difference, slope = designs(pd.DataFrame({"dose": [0.0] * 3 + [1.0] * 3}), groups)
    assert "repeat" in difference.problem
    assert "repeat" in slope.problem
    assert difference.outcomes == 10


@pytest.mark.parametrize("objection", [False, True])
def test_the_expected_difference_holds_everyone_or_is_not_written(study, objection):
    maps = noise(np.random.default_rng(7), 10) - 4 * BLOB
    for number, (label, data) in enumerate(zip(study.labels, maps, strict=True)):
        written = {"aMinusB": (data, {"ExpectedDifference": objection and number == 9})}
        if number < 7:
            written["bMinusA"] = -data, {"ExpectedDifference": True, "ReverseOf": "aMinusB"}
        for contrast, (values, sidecar) in written.items():
            names = {"sub": label, "task": "a", "space": SPACE, "contrast": contrast}
            image = nib.Nifti1Image(values, AFFINE)
            Writer(study.out).image("statmap", names | {"stat": "effect"}, image, **sidecar)
    study.run()
    np.testing.assert_allclose(study.map("aMinusB", "effect"), maps.mean(0), atol=1e-5)
    if objection:
        assert not folder.find(study.out, None, "statmap", contrast="bMinusA")
        return
    np.testing.assert_allclose(study.map("bMinusA"), -z_of(stats.ttest_1samp(maps, 0)), atol=1e-3)
    (cluster,) = study.table("clusters", contrast="bMinusA").itertuples()
    assert cluster.peak_z > 4
    assert cluster.region.startswith("right ")
