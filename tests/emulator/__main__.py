"""The gpu-reliability command on the emulated GPUs: python -m tests.emulator run FILE ...

EMULATOR_FAULTS may hold JSON such as {"driver_version": 12040, "1": {"launches_before_failure": 3}},
whose numbered entries apply to a device.
"""

import json
import os

from gpu_reliability.cli.app import main
from tests.emulator.install import install

double, _ = install()
for key, value in json.loads(os.environ.get("EMULATOR_FAULTS", "{}")).items():
    vars(double.devices[int(key)]).update(value) if key.isdigit() else setattr(double, key, value)
main()
