"""Imports what an optional extra brings, or says how to install it."""

import importlib
import json
from importlib import metadata
from types import ModuleType

from gpu_reliability.errors import BackendError


def install_command(extra: str) -> str:
    """From where this copy came. The bare name might find somebody else's package on an index."""
    try:
        origin = json.loads(metadata.distribution("gpu-reliability").read_text("direct_url.json") or "")
    except (metadata.PackageNotFoundError, ValueError):
        return f'pip install ".[{extra}]" (in the folder of gpu-reliability)'
    system = origin.get("vcs_info")
    url = f"{system['vcs']}+{origin['url']}@{system['commit_id']}" if system else origin["url"]
    if origin.get("dir_info", {}).get("editable"):
        return f'pip install --editable "{url}[{extra}]"'
    return f'pip install "gpu-reliability[{extra}] @ {url}"'


def imported(module: str, extra: str, needed_by: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(
            f"{needed_by} needs the {extra} extra ({error}): {install_command(extra)}"
        ) from error
