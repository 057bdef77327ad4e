"""One small study through both levels, with a trial type that tries to be code."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids import BIDSLayout
from nilearn.interfaces.fmriprep import load_confounds
from playwright.sync_api import sync_playwright

from bids_eegfmri.derivatives.folder import find
from bids_eegfmri.derivatives.names import sidecar_path
from bids_eegfmri.derivatives.records import load_records
from bids_eegfmri.report.blocks import NOT_DRAWN
from tests.studies import COARSE, digests, small_study

SCRIPT, FORMULA = "<script>alert(1)</script>$x_$", "=1+1"


@pytest.fixture(scope="module")
def study(tmp_path_factory, run_app):
    root = tmp_path_factory.mktemp("a study")
    bids, out = root / "raw data", root / "out put"
    truths = small_study(bids, 2, no_scan_run=True)
    for path in bids.rglob("*_events.tsv"):
        path.write_text(path.read_text().replace("target", FORMULA).replace("standard", SCRIPT))
    (bids / "sub-01/func/._sub-01_task-oddball_bold.nii.gz").write_bytes(b"\0\5\26\7")
    for path in bids.rglob("*"):
        path.chmod(0o555)
    before = digests(bids)
    first = run_app(bids, out, "participant", "--nprocs", 2, *COARSE, cold=True)
    group = run_app(bids, out, "group")
    return SimpleNamespace(**locals())


def test_the_input_is_untouched_and_the_last_line_names_the_report(study):
    assert digests(study.bids) == study.before
    assert study.first.stdout.splitlines()[-1].endswith(str(study.out / "sub-*.html"))
    assert study.group.stdout.splitlines()[-1] == f"Report: {study.out / 'group.html'}"
    assert any("EEG cleaning" in log.read_text() for log in study.out.glob("logs/*.log"))


def test_the_planted_response_and_activation_are_found(study):
    average = find(study.out, None, "group_evoked")[1].table()
    wave = average[(average.condition == FORMULA) & (average.channel == "Pz")]
    assert wave.time_s[wave.mean_uv.idxmax()] == pytest.approx(0.35, abs=0.04)
    (effect,) = find(study.out, None, "statmap", contrast="11", stat="effect")
    image, place = (
        nib.load(effect.path),
        study.truths["sub-01_task-oddball"].bold.places_mni["target"],
    )
    voxel = np.round(nib.affines.apply_affine(np.linalg.inv(image.affine), place)).astype(int)
    assert image.get_fdata()[tuple(voxel)] > np.percentile(image.get_fdata(), 99)


def test_the_run_without_scanning_is_neither_paired_nor_pooled(study):
    assert [o.name for o in find(study.out, "01", "timing")] == ["sub-01_task-oddball"]
    averages = find(study.out, None, "evoked")
    assert [o.name for o in averages] == ["task-oddball_acq-noscan", "task-oddball"]
    assert not any("noscan" in source for source in averages[1].sidecar()["Sources"])


def test_the_derivatives_are_valid_described_and_open_elsewhere(study):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    environment = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    command = [validator, study.out, "--ignoreWarnings"]
    checked = subprocess.run(command, capture_output=True, text=True, check=False, env=environment)
    assert checked.returncode == 0, checked.stdout + checked.stderr
    for path in [*study.out.glob("sub-*/*/*"), *study.out.glob("group/*")]:
        assert {"Method", "Sources"} <= json.loads(sidecar_path(path).read_text()).keys(), path
    layout = BIDSLayout(study.out, is_derivative=True, validate=False)
    (clean,) = layout.get(subject="01", desc="clean", extension=".vhdr", acquisition=None)
    assert mne.io.read_raw(clean.path, verbose="error").ch_names[0] == "Fz"


@pytest.mark.parametrize("compcor", ["anat_combined", "anat_separated", "temporal"])
def test_nilearn_loads_the_confounds(study, compcor):
    (bold,) = find(study.out, "01", "bold")
    strategy = ("motion", "high_pass", "wm_csf", "global_signal", "compcor", "scrub")
    table, _ = load_confounds(str(bold.path), strategy, compcor=compcor, n_compcor=5)
    letters = {"anat_combined": "a", "anat_separated": "cw", "temporal": "t"}[compcor]
    expected = [f"{letter}_comp_cor_0{index}" for letter in letters for index in range(5)]
    assert sorted(table.filter(like="comp_cor")) == expected
    assert len(table) == nib.load(bold.path).shape[3]


def test_no_cell_of_a_table_is_a_formula(study):
    tables = [pd.read_csv(p, sep="\t", header=None, dtype=str) for p in study.out.rglob("*.tsv")]
    cells = {str(cell) for table in tables for cell in table.to_numpy().ravel()}
    assert f"'{FORMULA}" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "+"))]


@pytest.mark.parametrize("name", ["sub-01.html", "group.html"])
def test_the_report_works_in_a_browser_without_a_network(study, name):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no Chromium on the PATH")
    path, faults = study.out / name, []
    flags = [
        "--disable-background-networking",
        "--use-angle=swiftshader",
        "--enable-unsafe-swiftshader",
    ]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("a script ran"), dialog.dismiss()))
        local = (path.as_uri(), "data:", "blob:")
        page.on(
            "request", lambda request: request.url.startswith(local) or faults.append(request.url)
        )
        page.goto(path.as_uri())
        page.wait_for_selector("#viewer[data-shown]")
        coloured = page.evaluate("""() => {
            document.getElementById("viewer-limit").dispatchEvent(new Event("input"));
            const source = document.querySelector("#viewer canvas");
            const copy = new OffscreenCanvas(source.width, source.height).getContext("2d");
            copy.drawImage(source, 0, 0);
            const { data } = copy.getImageData(0, 0, source.width, source.height);
            const lit = data.filter((value, index) => index % 4 == 0 && value > 60);
            return lit.length / (data.length / 4);
        }""")
        widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
        links = page.eval_on_selector_all("a", "all => all.map(link => link.getAttribute('href'))")
        text = page.inner_text("main")
        page.set_viewport_size({"width": 420, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
    assert faults == []
    assert 0.1 < coloured < 0.9
    assert len(widths) > 5
    assert min(widths) > 0
    for file, _, anchor in (link.partition("#") for link in links):
        assert f'id="{anchor}"' in (study.out / (file or name)).read_text("utf-8")
    assert SCRIPT in text
    assert NOT_DRAWN not in text
    assert path.stat().st_size < 15e6


def test_a_second_call_reuses_everything_and_reports_rebuild_without_the_work(
    study, run_app, tmp_path
):
    again = run_app(study.bids, study.out, "participant", *COARSE)
    steps = [line for line in again.stdout.splitlines() if line.startswith("[")]
    assert len(steps) > 20
    assert all(line.endswith("(reused)") for line in steps)

    copy = shutil.copytree(
        study.out, tmp_path / "copy", ignore=shutil.ignore_patterns("work", "*.html")
    )
    run_app(study.bids, copy, "participant", "--reports-only", "--participant-label", "01")
    run_app(study.bids, copy, "group", "--reports-only")
    for name in ("sub-01.html", "group.html"):
        pictures = [(top / name).read_text("utf-8").count("<img") for top in (copy, study.out)]
        assert pictures[0] == pictures[1] > 5
    assert "random field theory" in (copy / "logs/sub-01/methods.md").read_text("utf-8")


def test_separate_jobs_at_once_on_one_core_each_give_the_same_numbers(study, run_app, tmp_path):
    def job(label):
        run_app(
            study.bids,
            tmp_path,
            "participant",
            "--participant-label",
            label,
            "--nprocs",
            1,
            *COARSE,
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(job, ["01", "02"]))
    run_app(study.bids, tmp_path, "group")
    for pattern in ("[sg]*/**/*.tsv", "[sg]*/**/*.nii.gz", "sub-*/**/*.eeg"):
        assert digests(tmp_path, pattern) == digests(study.out, pattern) != {}


def test_other_settings_redo_only_what_they_affect_and_leave_nothing_stale(study, run_app):
    mine = study.out / "sub-01/func/my notes.txt"
    mine.write_text("kept")
    before = {record.name: record.token for record in load_records(study.out, "01")}
    assert find(study.out, "01", "statmap", contrast="eegAlpha")
    options = ["--participant-label", "01", "--set", "fusion.power=false", *COARSE]
    run_app(study.bids, study.out, "participant", *options)
    redone = {r.title for r in load_records(study.out, "01") if r.token != before.get(r.name)}
    assert {t.partition(":")[0] for t in redone} == {"EEG-informed GLM", "Figures", "Report"}
    assert not list(study.out.glob("sub-01/**/*eegAlpha*"))
    assert list(study.out.glob("sub-02/**/*eegAlpha*"))
    assert mine.exists()
