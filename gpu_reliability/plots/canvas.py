"""The look that all plots share, and the care that users' text needs in them."""

import io
import warnings
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_reliability._util.text import without_controls
from gpu_reliability.errors import InputError

P = ParamSpec("P")

BLUE, RED, AMBER, GREY = "#1f5f99", "#b3261e", "#c77700", "#6b7280"
MOST_SERIES = 10
_COLOURS = [BLUE, AMBER, "#2e7d5b", "#7b4fa3", "#3aa6c4", "#8c564b", "#d45d9b", GREY, "#9aa021", "#111827"]
_CHINESE = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans SC", "Source Han Sans SC", "Microsoft YaHei"),
    *("PingFang SC", "Hiragino Sans GB", "SimHei", "WenQuanYi Zen Hei", "Arial Unicode MS"),
)
_LONGEST_LABEL = 48


class NothingToPlotError(InputError):
    """This plot does not fit this result. The report leaves it out."""


class _Figure(Figure):
    def _repr_svg_(self) -> str:
        return svg(self)


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *[name for name in _CHINESE if name in installed][:1], "sans-serif"]


def text(given: object) -> str:
    """Matplotlib would read $...$ as mathematics, and hide a legend's entry that starts with _."""
    words = without_controls(str(given))
    words = words if len(words) <= _LONGEST_LABEL else words[: _LONGEST_LABEL - 1] + "…"
    if words.startswith("_"):
        words = f" {words}"
    return words.replace("$", r"\$")


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @wraps(draw)
    def with_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        style: Any = {"font.family": _fonts(), "font.size": 9, "text.usetex": False, "legend.frameon": False}
        with matplotlib.rc_context(style):
            return draw(*args, **kwargs)

    return with_style


def canvas(x: str, y: str, height: float = 3.2) -> tuple[Figure, Axes]:
    figure = _Figure(figsize=(7, height), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=text(x), ylabel=text(y), axisbelow=True)
    axes.set_prop_cycle(color=_COLOURS)
    axes.tick_params(which="both", labelfontfamily=_fonts(), labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e5e7eb", linewidth=0.6)
    return figure, axes


def legend(figure: Figure, title: str = "") -> Figure:
    figure.legend(loc="outside right upper", title=text(title) or None, alignment="left", fontsize=8)
    return figure


def svg(figure: Figure, name: str = "") -> str:
    """Text stays text, so a browser finds a font for any script. `name` keeps the ids of figures apart."""
    content = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(content, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return content.getvalue()[content.getvalue().index("<svg") :]
