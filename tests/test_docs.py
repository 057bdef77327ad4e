"""The manual names what exists, and all that exists."""

import re
from pathlib import Path

import pytest

from bids_eegfmri.cli.parser import build_parser
from bids_eegfmri.derivatives.names import KINDS
from bids_eegfmri.settings.recipes import load_settings

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def test_every_link_leads_to_a_file_and_the_readme_lists_every_page():
    for path, text in PAGES.items():
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
            assert (path.parent / target).exists(), f"{path.name}: {target}"
        assert path.parent == ROOT or f"docs/{path.name}" in PAGES[ROOT / "README.md"]


def test_every_option_and_output_is_described():
    options = set(re.findall(r"--[a-z_-]+", build_parser().format_usage())) - {"--help"}
    assert [option for option in options if option not in PAGES[ROOT / "docs/usage.md"]] == []
    lines = PAGES[ROOT / "docs/outputs.md"].replace("{effect,variance,z}", "").splitlines()
    for name, kind in KINDS.items():
        words = (kind.ending, f"desc-{kind.desc}" if kind.desc else "")
        assert any(all(word in line for word in words) for line in lines), name


@pytest.mark.parametrize(
    "path", [path for path, text in PAGES.items() if "```toml" in text], ids=lambda p: p.name
)
def test_the_examples_are_valid_recipes(tmp_path, path):
    files = []
    for index, text in enumerate(re.findall(r"```toml\n(.*?)```", PAGES[path], re.DOTALL)):
        files.append(tmp_path / f"{index}.toml")
        files[-1].write_text(text, "utf-8")
    assert load_settings([str(file) for file in files]) != load_settings()
