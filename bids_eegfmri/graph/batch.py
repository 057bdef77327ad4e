"""What a cluster job runs: one pickled node, whose end it marks with a file."""

import os
import pickle
import sys
import traceback
from pathlib import Path
from typing import Any

from bids_eegfmri.derivatives.atomic import write_text

ENDED = ".ended"


def run_node(node: Any, path: Path) -> None:
    try:
        node.run()
        error = ""
    except Exception:
        error = traceback.format_exc()
    write_text(path.with_suffix(ENDED), error)


def outcome(path: Path) -> dict[str, Any] | None:
    """Return the result as nipype's scheduler takes it, or None before the end."""
    mark = path.with_suffix(ENDED)
    # Listing the folder makes NFS forget that the file was absent.
    if mark.name not in os.listdir(mark.parent):  # noqa: PTH208
        return None
    return {"result": None, "traceback": mark.read_text("utf-8").splitlines(keepends=True)}


if __name__ == "__main__":
    run_node(pickle.loads(Path(sys.argv[1]).read_bytes()), Path(sys.argv[1]))
