"""Keeps compiled kernels on disk between runs. Any trouble with the disk only costs a compilation."""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

_MOST_FILES, _LARGEST_FILE = 1000, 2**20
_DIGEST = 32


def _folder() -> Path | None:
    chosen = os.environ.get("GPU_RELIABILITY_CACHE")
    if chosen == "off":
        return None
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    folder = Path(chosen or Path(base or Path.home() / ".cache", "gpu-reliability"), "kernels")
    folder.mkdir(0o700, parents=True, exist_ok=True)
    # These files are run as machine code, so nobody else may be able to write them.
    status = folder.stat()
    private = sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if private else None


def _store(path: Path, content: bytes) -> None:
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".o")
    with open(handle, "wb") as file:
        file.write(content)
    os.replace(temporary, path)
    if len(kept := [name for name in os.listdir(path.parent) if name.endswith(".o")]) > _MOST_FILES:
        oldest_first = sorted((path.with_name(name) for name in kept), key=os.path.getmtime)
        for old in oldest_first[: _MOST_FILES // 4]:
            old.unlink()


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns. `key` must hold everything on which that depends."""
    name, path = hashlib.sha256(key.encode()).digest(), None
    with contextlib.suppress(OSError, RuntimeError):
        if folder := _folder():
            path = folder / f"{name.hex()}.o"
            content = path.read_bytes()
            if hashlib.sha256(name + content[_DIGEST:]).digest() == content[:_DIGEST]:
                path.touch()
                return content[_DIGEST:]
    code = build()
    if path and len(code) <= _LARGEST_FILE:
        with contextlib.suppress(OSError):
            _store(path, hashlib.sha256(name + code).digest() + code)
    return code
