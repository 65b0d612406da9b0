"""Shortens the command's start. Nothing here is done to a program that imports the library."""

import importlib
import importlib.util
import sys
import threading
from typing import Any


def defer_scipy_special() -> None:
    """Serve scipy.special's compiled functions without running its `__init__`, until something needs that.

    That file sets up dispatch to other array libraries, which takes a third of a small run. The functions
    are the same objects that it would wrap. If a SciPy keeps them elsewhere, it is imported as usual.
    """
    name = "scipy.special"
    if name in sys.modules or (spec := importlib.util.find_spec(name)) is None or spec.loader is None:
        return
    package, load, lock = importlib.util.module_from_spec(spec), spec.loader.exec_module, threading.RLock()
    busy = False

    def missing(attribute: str) -> Any:
        nonlocal busy
        with lock:
            if busy:  # SciPy itself is asking, and will import the submodule of that name
                raise AttributeError(attribute)
            if "__getattr__" in vars(package):
                busy = True
                try:
                    if not attribute.startswith("_"):
                        return getattr(importlib.import_module(f"{name}._ufuncs"), attribute)
                except (ImportError, AttributeError):
                    pass
                finally:
                    busy = False
                del vars(package)["__getattr__"]
                load(package)
        return getattr(package, attribute)

    vars(package)["__getattr__"] = missing
    sys.modules[name] = package
