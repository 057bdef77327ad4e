"""The command line: from arguments to settings and a job, and from errors to exit codes."""

import gc
import signal
import sys
from collections.abc import Sequence

from bids_eegfmri.cli.parser import build_parser
from bids_eegfmri.errors import UserError

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``bids-eegfmri`` with these arguments, and return its exit code."""
    argv = [str(argument) for argument in (sys.argv[1:] if argv is None else argv)]
    try:
        arguments = build_parser().parse_args(argv)
        from bids_eegfmri.cli.levels import run  # --help does not wait for the libraries

        return run(arguments, argv)
    except UserError as error:
        print(f"bids-eegfmri: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("bids-eegfmri: interrupted. The same command goes on from here.", file=sys.stderr)
        return INTERRUPTED


def command() -> int:
    """The installed command. Collecting garbage while libraries load, and at the end, costs 1 s."""
    end_in_order()
    gc.set_threshold(50_000)  # at a million, --reports-only needs twice the memory
    code = main()
    gc.freeze()
    return code


def end_in_order() -> None:
    """Make SIGTERM or a hang-up as orderly as Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)
