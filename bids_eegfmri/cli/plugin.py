"""Reading the file of ``--use-plugin``."""

from pathlib import Path
from typing import Any

from bids_eegfmri.errors import MissingInputError, UsageError


def read_plugin(path: Path) -> dict[str, Any]:
    """Return ``plugin`` and ``plugin_args``."""
    import yaml

    if not path.is_file():
        raise MissingInputError(f"--use-plugin {path}: there is no such file.")
    try:
        content = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError:
        content = None
    if not isinstance(content, dict) or not isinstance(content.get("plugin"), str):
        raise UsageError(f"--use-plugin {path}: it must be YAML that names a plugin.")
    if not isinstance(arguments := content.get("plugin_args") or {}, dict):
        raise UsageError(f"--use-plugin {path}: plugin_args must hold names with their values.")
    return {"plugin": content["plugin"], "plugin_args": arguments}
