"""Finds and copies the cases that come with the package."""

import shutil
from pathlib import Path

from gpu_reliability.errors import InputError, unknown

CASE_FILE = "case.toml"


def shipped() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # A wheel holds them inside the package, and a checkout beside it.
    root = package / "cases" if (package / "cases").is_dir() else package.parent / "cases"
    return {path.parent.name: path.parent for path in sorted(root.glob(f"*/{CASE_FILE}"))}


def case_file(name: str) -> Path:
    """A shipped case's name, or the path of a case's folder or file."""
    if name in shipped():
        return shipped()[name] / CASE_FILE
    path = Path(name) / CASE_FILE if Path(name).is_dir() else Path(name)
    if not path.is_file():
        raise unknown("case", name, shipped())
    return path


def copy_case(name: str, folder: Path) -> None:
    if name not in shipped():
        raise unknown("case", name, shipped())
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder} is already there, and is not an empty folder: choose another")
        # Without the package's permissions, which may be read-only.
        for source in sorted(path for path in shipped()[name].rglob("*") if path.is_file()):
            target = folder / source.relative_to(shipped()[name])
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None
