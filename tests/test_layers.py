"""Imports run one way: lazy ones and those for type checking too."""

import ast
import graphlib
import subprocess
import sys

import pytest

from tests.helpers import ROOT

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("gpu_reliability", "cpu_fallback")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(path):
    for item in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(item, ast.Import):
            yield from (alias.name for alias in item.names)
        elif isinstance(item, ast.ImportFrom):
            names = (f"{item.module}.{alias.name}" for alias in item.names)
            yield from (name if name in MODULES else item.module for name in names)


IMPORTS = {name: set(imported_by(path)) & MODULES.keys() for name, path in MODULES.items()}


def in_order(group_of):
    """Raises if the groups import each other in a circle."""
    uses = {}
    for name, others in IMPORTS.items():
        uses.setdefault(group_of(name), set()).update(set(map(group_of, others)) - {group_of(name)})
    return list(graphlib.TopologicalSorter(uses).static_order())


def test_no_module_imports_one_that_imports_it():
    assert len(in_order(str)) == len(MODULES)


@pytest.mark.parametrize("depth", [2, 3])
def test_no_folder_imports_one_that_imports_it(depth):
    def folder(name):
        """The CPU back ends are a part of the engine that has a package of its own."""
        return ".".join(name.replace("cpu_fallback", "gpu_reliability.engine.cpu").split(".")[:depth])

    order = in_order(folder)
    assert order.index(folder("gpu_reliability.graph.node")) < order.index(folder("gpu_reliability.cli.app"))


def test_the_top_of_the_package_stays_small():
    entries = {name.split(".")[1] for name in MODULES if name.startswith("gpu_reliability.")} - {"__main__"}
    assert len(entries) <= 18
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} <= entries


def test_help_imports_nothing_heavy():
    script = "import sys, gpu_reliability.cli.app; print({'numpy', 'scipy', 'pandas'} & sys.modules.keys())"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "set()\n"
