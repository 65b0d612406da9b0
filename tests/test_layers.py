"""Imports run one way, and the public surface is deliberate."""

import ast
import graphlib

import gpu_reliability as gr
from tests.helpers import ROOT

PACKAGE = ROOT / "gpu_reliability"


def test_no_folder_imports_one_that_imports_it():
    """The registry, which finds the back ends by name, is the one place that looks the other way."""
    uses = {}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "backends" / "registry.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for item in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(item, ast.ImportFrom) and (parts := item.module.split("."))[0] == "gpu_reliability":
                uses.setdefault(own, set()).update(
                    set(parts[1:2] or [name.name for name in item.names]) - {own}
                )
            assert (
                not (isinstance(item, ast.ImportFrom) and item.module.startswith("cpu_fallback"))
                or own == "selftest"
            )
    assert list(graphlib.TopologicalSorter(uses).static_order())[-1] == "__main__"


def test_every_public_name_loads_and_is_in_the_manual():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    for name in [*gr.__all__, *gr.plots.__all__]:
        assert getattr(gr if name in gr.__all__ else gr.plots, name).__doc__
        assert name in manual
