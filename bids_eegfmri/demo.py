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
        description="Simulate seven participants into DIR/bids, and process them into "
        "DIR/derivatives. Further options go to bids-eegfmri.",
        allow_abbrev=False,
    )
    parser.add_argument("dir", type=Path, metavar="DIR")
    parser.add_argument(
        "--patient", action="store_true", help="one patient with marked discharges instead"
    )
    parser.add_argument("--version", action="version", version=f"bids-eegfmri {__version__}")
    try:
        arguments, options = parser.parse_known_args(argv)
        folders = [str(arguments.dir / name) for name in ("bids", "derivatives")]
        machine.prepare_libraries(
            build_parser().parse_args([*folders, "group", *options]).omp_nthreads
        )
        _simulate(arguments.dir / "bids", arguments.patient)
    except UserError as error:
        print(f"bids-eegfmri-demo: {error}", file=sys.stderr)
        return error.exit_code
    if arguments.patient:
        marked = ["--workflow", "epilepsy", "--marks", str(arguments.dir / "marks")]
        return cli.main([*folders, "participant", *marked, *options])
    return cli.main([*folders, "participant", *options]) or cli.main([*folders, "group", *options])


def _simulate(folder: Path, patient: bool) -> None:
    """Write the study, unless an earlier call did. Someone else's files are never replaced."""
    kind, marks = "patient" * patient, folder.with_name("marks")
    if (folder / MARK).exists() and (folder / MARK).read_text() == kind:
        return
    if folder.exists() or (patient and marks.exists()):
        taken = folder if folder.exists() else marks
        raise OutputError(f"{taken} exists and is not this demo's. Choose another folder.")
    make_writable(folder.parent)
    machine.shelter_libraries(folder.parent.resolve() / "derivatives" / "work")

    from bids_eegfmri.simulate import Recording, Study, write_study
    from bids_eegfmri.simulate.patient import write_patient

    print(f"Simulating a study in {folder}", flush=True)
    unfinished = folder.with_name(".partial-bids")
    shutil.rmtree(unfinished, ignore_errors=True)
    if patient:
        write_patient(unfinished, unfinished / "marks")
        (unfinished / "marks").rename(marks)
    else:
        # No test of fewer than six can reach 5%. Short runs and a single T1w keep the demo quick.
        recording = Recording(volumes=60, slices=24, voxel_mm=5, sfreq_hz=1000)
        write_study(unfinished, Study(7, recording=recording, t1w_participants=1))
    (unfinished / MARK).write_text(kind)
    unfinished.rename(folder)
