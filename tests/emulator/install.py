"""Puts the Double under real CuPy.

CuPy links the CUDA runtime statically, so a stand-in library cannot reach it. But its compiled modules
call the runtime and the driver through tables of C pointers, which can be repointed before `import cupy`.
This leans on CuPy's private parts, which is why the tests pin its version.
"""

import atexit
import ctypes
import os
import re
import sys
from functools import cache

from cupy_backends.cuda.api import driver, runtime

from tests.emulator.double import Double
from tests.emulator.ptx import cache_folder, shared_library

_LEFT_ALONE = {"check_status", "get_build_version", "_getCUDAMajorVersion"}
# C type -> (format for Py_BuildValue, conversion of a result)
_TYPES = {
    "int": ("i", "PyLong_AsLong"),
    "unsigned int": ("I", "PyLong_AsLong"),
    "intptr_t": ("n", "PyLong_AsLong"),
    "size_t": ("K", "PyLong_AsLong"),
    "float": ("f", "PyFloat_AsDouble"),
    "PyObject *": ("O", None),
}
_LIBCUDA = """
#include <stdint.h>
#include <string.h>
typedef struct object PyObject;
PyObject *PyObject_CallMethod(PyObject *, const char *, const char *, ...);
long PyLong_AsLong(PyObject *);
double PyFloat_AsDouble(PyObject *);
void Py_DecRef(PyObject *);
PyObject *Py_BuildValue(const char *, ...);
PyObject *handler;
int init_status;
int cuInit(unsigned flags) { return init_status; }
int cuGetExportTable(const void **table, const void *id) { return 801; }  /* NVRTC asks, for its cache */
int cuGetErrorName(int status, const char **text) { *text = "CUDA_ERROR"; return 0; }
int cuGetErrorString(int status, const char **text) { *text = "a fault in an emulated kernel"; return 0; }
int cuGetProcAddress_v2(const char *name, void **function, int version, uint64_t flags, int *found) {
    *function = !strcmp(name, "cuGetErrorName") ? (void *)cuGetErrorName
        : !strcmp(name, "cuGetErrorString") ? (void *)cuGetErrorString : 0;
    if (found) *found = !*function;
    return 0;
}
"""


def _capsule_function(name, *types):
    return ctypes.PYFUNCTYPE(*types)((name, ctypes.pythonapi))


def _forwarder(name, signature):
    """C code that passes a call on to the Double, and its exceptions back; None if the types are exotic."""
    match = re.fullmatch(r"(.*?) ?\((.*)\)", signature)
    if not match:
        return None
    kinds = [kind for kind in match[2].split(", ") if kind != "void" and "skip_dispatch" not in kind]
    returns, kinds = match[1], [kind if kind in _TYPES or "*" in kind else "int" for kind in kinds]
    if any(kind not in _TYPES for kind in (returns, *kinds)):
        return None
    header = f"{returns} forward_{name}({', '.join(f'{kind} a{n}' for n, kind in enumerate(kinds))})"
    formats, arguments = (
        "".join(_TYPES[kind][0] for kind in kinds),
        "".join(f", a{n}" for n in range(len(kinds))),
    )
    method = f'PyObject_CallMethod(handler, "{name}", "({formats})"{arguments})'
    call = f'PyObject *result = handler ? {method} : Py_BuildValue("i", 0);'
    if not (convert := _TYPES[returns][1]):
        return f"{header} {{ {call} return result; }}"
    failure = f"if (!result) return {0 if returns == 'intptr_t' else -1};"
    success = f"{returns} value = {convert}(result); Py_DecRef(result); return value;"
    return f"{header} {{ {call} {failure} {success} }}"


@cache
def install():
    """Returns the Double, and a switch that hides it from `auto` when set to 100 (no device)."""
    assert "cupy" not in sys.modules, "the double must be installed before CuPy is imported"
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="")
    os.environ.setdefault("CUPY_CACHE_DIR", str(cache_folder() / "cupy"))
    os.environ.pop("CUDA_VISIBLE_DEVICES", None)
    name_of = _capsule_function("PyCapsule_GetName", ctypes.c_char_p, ctypes.py_object)
    repoint = _capsule_function("PyCapsule_SetPointer", ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
    forwarded = [
        (module, name, code)
        for module in (runtime, driver)
        for name, capsule in module.__pyx_capi__.items()
        if name not in _LEFT_ALONE and (code := _forwarder(name, name_of(capsule).decode()))
    ]
    source = "\n".join([_LIBCUDA, *(code for _, _, code in forwarded)])
    library = ctypes.CDLL(shared_library(source, "-Wl,-soname,libcuda.so.1"), ctypes.RTLD_GLOBAL)
    double = Double()
    handler = ctypes.c_void_p.in_dll(library, "handler")
    handler.value = id(double)
    # CuPy goes on freeing things while Python shuts down, when the double can no longer run.
    atexit.register(setattr, handler, "value", None)
    for module, name, _ in forwarded:
        repoint(module.__pyx_capi__[name], ctypes.cast(library[f"forward_{name}"], ctypes.c_void_p))
        if hasattr(double, name):
            setattr(module, name, getattr(double, name))
    return double, ctypes.c_int.in_dll(library, "init_status")
