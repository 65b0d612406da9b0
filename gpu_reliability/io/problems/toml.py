"""Reads a TOML file as editors really save it, within the size limits."""

import re
import tomllib
from pathlib import Path
from typing import Any

from gpu_reliability._util import limits
from gpu_reliability.errors import InputError
from gpu_reliability.io.problems.pasted import mended
from gpu_reliability.io.tables.text import decoded, read_bytes

# tomllib takes quadratic time on a.b.c.d...
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{limits.NESTING}}}", re.MULTILINE)


def _loads(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise RecursionError
    return tomllib.loads(text)


def read_toml(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    """`notes` hears if the encoding had to be guessed."""
    text, guesses = decoded(read_bytes(path, limits.FILE_BYTES))
    if notes is not None:
        notes += [f"{path.name}: {note}" for note in guesses]
    try:
        try:
            return _loads(text)
        except tomllib.TOMLDecodeError:
            return _loads(text := mended(text))
    except RecursionError:
        raise InputError("its keys, lists or tables are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}") from None
    except ValueError:
        raise InputError("it holds an integer with too many digits") from None


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+), column (\d+)", message)
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    character = line[int(place[2]) - 1 :][:1]
    if "\\" in line and re.match("Unescaped|Invalid hex", message):
        return "; write a path with /, or in single quotes"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point, as in 1.5"
    if not character.isascii():
        return f"; {character!r} is not an ASCII character"
    if message.startswith("Cannot overwrite"):
        return "; this name is given twice"
    return (
        "; text and expressions need quotes" if re.match(r"Invalid value|Expected newline", message) else ""
    )
