"""Writes a file so that a crash or a full disk leaves either all of the old one or all of the new."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from gpu_reliability.errors import InputError


@contextlib.contextmanager
def _draft(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        yield draft
    except OSError as error:
        locked = "; if it is open in another program, close it" if isinstance(error, PermissionError) else ""
        raise InputError(f"cannot write {path}: {error.strerror}{locked}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def drafts_of(path: Path) -> list[Path]:
    """What killed writers have left behind."""
    start = f".{path.name[:100]}."
    names = (name for name in os.listdir(path.parent) if len(name) == len(start) + len("01234567.part"))
    return [path.with_name(name) for name in names if name.startswith(start) and name.endswith(".part")]


def check_writable(path: Path) -> None:
    """Find out before the work what would go wrong after it."""
    path = Path(os.path.realpath(path))
    with _draft(path) as draft:
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        if path.exists():
            if not path.is_file():
                raise InputError(
                    f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a file'}"
                )
            path.open("ab").close()
        draft.touch()


def write_whole(path: Path, content: bytes) -> None:
    check_writable(path)
    path = Path(os.path.realpath(path))
    with _draft(path) as draft:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    # The new name must reach the disk too. Windows and some network file systems cannot do this.
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
