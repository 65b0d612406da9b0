import json
import os
import select
import signal
import subprocess
import sys

import pytest

from tests.helpers import ROOT, TABLE5, command, complaints, problem_file


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json():
    done = command("run", TABLE5, "--set", "alpha=0.1", "--samples", "2e6", "--seed", 2**64 - 1, "--json")
    assert (done.returncode, complaints(done)) == (0, [])
    document = strict(done.stdout)
    (result,) = document["results"]
    assert document["format_version"] == 1
    assert (result["case"], result["samples"], result["seed"]) == ({"alpha": 0.1}, 2_000_000, 2**64 - 1)
    assert result["pf_interval"][0] < result["pf"] == result["failures"] / 2e6 < result["pf_interval"][1]


def test_one_bad_case_gives_status_1_and_keeps_the_others(tmp_path):
    path = problem_file(tmp_path, "sqrt(R + k) - S", "[grid]\nk = [9, -3, 1e4]")
    done = command("run", path, "--samples", 1e4, "--seed", 1, "--json")
    results = strict(done.stdout)["results"]
    assert done.returncode == 1
    assert [(r["status"], r["beta"] is None) for r in results] == [
        ("ok", False),
        ("nan", True),
        ("no-failures", True),
    ]
    table = command("run", path, "--samples", 1e4, "--seed", 1).stdout
    assert f"{results[0]['beta']:.3f}" in table
    assert "< 3.69e-04" in table
    assert "k = -3: g is NaN" in table


def test_a_title_is_printed_as_plain_text(tmp_path):
    path = problem_file(tmp_path)
    path.write_text('title = "[/bold] :fire: φ \\u001b[2J"\n' + path.read_text(), encoding="utf-8")
    done = command("run", path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert done.stdout.startswith("[/bold] :fire: \\u03c6  [2J")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "missing.toml: cannot be read"),
        ([TABLE5, "--samples", "many"], "--samples: expected a number"),
        ([TABLE5, "--samples", "1e999999999"], "--samples: expected a whole number"),
        ([TABLE5, "--method", "monte_carlo"], "did you mean 'monte-carlo'"),
        ([TABLE5, "--set", "alpha"], "NAME=VALUE"),
        ([TABLE5, "--set", "w=1", "--set", "w=2"], "given twice"),
        ([TABLE5, "--sample", "5"], "No such option"),
    ],
)
def test_bad_input_gives_status_2_and_one_message(arguments, message):
    done = command("run", *arguments, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_works():
    ours, theirs = os.openpty()
    arguments = [sys.executable, "-m", "gpu_reliability", "run", TABLE5, "--samples", "1e14"]
    with subprocess.Popen(
        arguments,
        stderr=theirs,
        cwd=ROOT,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            screen = b""
            while b"e+08 samples" not in screen and b"e+09 samples" not in screen:
                assert select.select([ours], [], [], 60)[0]
                screen += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 1
        finally:
            process.kill()
    assert b"Traceback" not in screen + os.read(ours, 65536)


def test_selftest_passes():
    done = command("selftest")
    assert done.returncode == 0, done.stdout
    assert "llvmlite" in done.stdout
    assert done.stdout.count("samples a second") >= 2


def test_selftest_fails_on_a_faulty_back_end():
    fault = "from gpu_reliability.graph import coefficients as c; c.EXP2 = (1.001, *c.EXP2[1:])"
    script = f"{fault}; from gpu_reliability.cli.app import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", script, "selftest", "--backend", "cpu"], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "FAIL  filter" in done.stdout
