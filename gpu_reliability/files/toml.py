"""Reads a TOML file as editors really save it, within the size limits."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from gpu_reliability import limits
from gpu_reliability.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# tomllib takes quadratic time on a.b.c.d...
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{limits.NESTING}}}", re.MULTILINE)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"the file is too large: the limit is {limits.FILE_BYTES // 2**20} MiB")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text: save the file with the encoding UTF-8") from None
    if "\0" in text:
        raise InputError("this is not UTF-8 text: save the file with the encoding UTF-8")
    return re.sub(r"\r+\n?", "\n", text)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        if _LONG_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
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
    if character.isalpha() and not character.isascii():
        return '; put quotes around a name that is not plain ASCII, as in "φ" = 0.3'
    if not character.isascii():
        return f"; {character!r} is not an ASCII character"
    if message.startswith("Cannot overwrite"):
        return "; this name is given twice"
    return (
        "; text and expressions need quotes" if re.match(r"Invalid value|Expected newline", message) else ""
    )
