"""Times each published study at full size, as a whole command."""

import json
import subprocess
import sys
import time

from gpu_reliability.published.shipped import shipped


def main() -> None:
    print("| Study | Seconds | Values that agree | That differ for a stated reason | Slowest table |")
    print("|---|---|---|---|---|")
    for name in shipped():
        began = time.perf_counter()
        arguments = [
            sys.executable,
            "-m",
            "gpu_reliability",
            "cases",
            "run",
            name,
            "--backend",
            "cpu",
            "--json",
        ]
        tables = json.loads(subprocess.run(arguments, capture_output=True, check=True).stdout)["tables"]
        seconds, slowest = time.perf_counter() - began, max(tables, key=lambda table: table["seconds"])
        verdicts = [entry["verdict"] for table in tables for entry in table["entries"]]
        counts = f"{verdicts.count('agrees')} | {verdicts.count('explained')}"
        print(
            f"| `{name}` | {seconds:.1f} | {counts} | `{slowest['name']}`, {slowest['seconds']:.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
