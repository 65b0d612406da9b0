"""Compiles CUDA source with no GPU or driver, using the options that CuPy would."""

import re
from dataclasses import dataclass

from cupy_backends.cuda.libs import nvrtc


@dataclass(frozen=True)
class Build:
    ptx: str
    cubin: bytes
    log: str

    @property
    def registers(self):
        return int(re.search(r"Used (\d+) registers", self.log)[1])

    @property
    def spilled_bytes(self):
        spills = re.findall(r"(\d+) bytes spill (?:stores|loads)", self.log)
        assert spills, self.log
        return sum(map(int, spills))


def build(text, architecture="sm_89"):
    program = nvrtc.createProgram(text, "kernel.cu", [], [])
    options = [f"-arch={architecture}", "--std=c++17", "-ftz=true", "--ptxas-options=-v"]
    # NVRTC's own cache skips ptxas, and with it the report of registers.
    options += ["--no-cache"] if nvrtc.getVersion() >= (12, 9) else []
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError as error:
        raise AssertionError(nvrtc.getProgramLog(program)) from error
    else:
        # getCUBIN drops the final zero byte.
        cubin = nvrtc.getCUBIN(program) + b"\0" if architecture.startswith("sm_") else b""
        return Build(nvrtc.getPTX(program).decode(), cubin, nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)
