"""The Boutiques descriptor, made from the parser. ``make docs`` writes it."""

import argparse
import json
from pathlib import Path
from typing import Any

from bids_eegfmri import __version__
from bids_eegfmri.cli.parser import EXIT_CODES, AtLeast, build_parser

WRITTEN = ("output_dir", "work_dir")  # a File is an input, which platforms expect to exist


def descriptor() -> str:
    parser = build_parser()
    inputs = [_input(action) for action in parser._actions if action.default != argparse.SUPPRESS]
    content = {
        "name": parser.prog,
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [
            {"id": "results", "name": "Derivatives and reports", "path-template": "[OUTPUT_DIR]"}
        ],
        "error-codes": [{"code": code, "description": text} for code, text in EXIT_CODES.items()],
        "tags": {"domain": ["neuroinformatics", "eeg", "fmri"], "application-type": "bids"},
    }
    return json.dumps(content, indent=2) + "\n"


def _input(action: argparse.Action) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": str(action.help).replace("%%", "%"),
        "type": "String",
        "optional": not action.required,
        "value-key": f"[{action.dest.upper()}]",
    }
    if flag := next((name for name in action.option_strings if name.startswith("--")), None):
        entry["command-line-flag"] = flag
    if action.nargs == 0:
        entry["type"] = "Flag"
    elif isinstance(action.type, AtLeast):
        entry |= {"type": "Number", "integer": True, "minimum": action.type.least}
    elif action.type is Path and action.dest not in WRITTEN:
        entry["type"] = "File"
    elif action.choices:
        entry["value-choices"] = list(action.choices)
    elif action.default == []:
        entry["list"] = True
        if action.nargs is None:  # the flag is repeated for each value
            entry["list-separator"] = f" {flag} "
    return entry


if __name__ == "__main__":
    Path("boutiques.json").write_text(descriptor(), "utf-8")
