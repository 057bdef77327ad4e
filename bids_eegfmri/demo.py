"""``bids-eegfmri-demo DIR``: simulate a small study and run both levels on it."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from bids_eegfmri import __version__, cli
from bids_eegfmri.cli import machine
from bids_eegfmri.cli.folders import make_writable
from bids_eegfmri.cli.parser import Parser, build_parser
from bids_eegfmri.errors import OutputError, UserError

MARK = ".simulated"


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="bids-eegfmri-demo",
        description="Simulate three participants into DIR/bids, and process them into "
        "DIR/derivatives. Further options go to bids-eegfmri.",
        allow_abbrev=False,
    )
    parser.add_argument("dir", type=Path, metavar="DIR")
    parser.add_argument("--version", action="version", version=f"bids-eegfmri {__version__}")
    try:
        arguments, options = parser.parse_known_args(argv)
        folders = [str(arguments.dir / name) for name in ("bids", "derivatives")]
        machine.prepare_libraries(
            build_parser().parse_args([*folders, "group", *options]).omp_nthreads
        )
        _simulate(arguments.dir / "bids")
    except UserError as error:
        print(f"bids-eegfmri-demo: {error}", file=sys.stderr)
        return error.exit_code
    return cli.main([*folders, "participant", *options]) or cli.main([*folders, "group", *options])


def _simulate(folder: Path) -> None:
    """Write the study, unless an earlier call did. Someone else's files are never replaced."""
    if (folder / MARK).exists():
        return
    if folder.exists():
        raise OutputError(f"{folder} exists and is not the demo's. Choose another folder.")
    make_writable(folder.parent)
    machine.shelter_libraries(folder.parent.resolve() / "derivatives" / "work")

    from bids_eegfmri.simulate import Study, write_study

    print(f"Simulating a study in {folder}", flush=True)
    unfinished = folder.with_name(".partial-bids")
    shutil.rmtree(unfinished, ignore_errors=True)
    write_study(unfinished, Study())
    (unfinished / MARK).touch()
    unfinished.rename(folder)
