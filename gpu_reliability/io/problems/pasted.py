"""Mends what a word processor or an input method does to TOML. Text in quotes is left as it is."""

import re

from gpu_reliability._util.text import plain

_PARTS = re.compile(
    r'''(?P<kept>"""(?:[^\\]|\\.)*?"{3,5}|'{3}.*?'{3,5}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#[^\n]*+)'''
    r"""|[“”＂](?P<curly>[^“”＂"\\\n]*+)[“”＂"]"""
    r"""|[‘’](?P<single>[^‘’'\n]*+)[‘’']"""
    r"""|(?P<bare>[^"'#“”＂‘’]++)""",
    re.DOTALL,
)
_NAME = re.compile(r"(?<![\w-])[\w-]++(?=[ \t]*+=)")
_PERCENTAGE = re.compile(r"(?<![\w.+-])[-+]?[0-9.]++ ?%")


def _mended(part: re.Match[str]) -> str:
    if part["kept"] is not None:
        return part[0]
    if part["bare"] is None:
        return f"'{part['single']}'" if part["curly"] is None else f'"{part["curly"]}"'
    text = _NAME.sub(lambda name: name[0] if name[0].isascii() else f'"{name[0]}"', plain(part["bare"]))
    return _PERCENTAGE.sub(r'"\g<0>"', text)


def mended(text: str) -> str:
    """With plain punctuation and digits, and quotes around percentages and names that are not ASCII."""
    return _PARTS.sub(_mended, text)
