"""Files written under a released format still open, and give what they gave. Never edit the fixtures."""

import json

import pytest

from tests.helpers import FIXTURES, command

FORMAT_1 = FIXTURES / "format_1"
# A later release may word, time or find these otherwise.
FREE = ("seconds", "warnings", "backend", "precision", "calls", "mode_shares", "mode_share_error")


def assert_holds(new, old, place=""):
    if isinstance(old, dict):
        assert new.keys() >= old.keys(), place
        for key in old.keys() - set(FREE):
            assert_holds(new[key], old[key], f"{place}.{key}")
    elif isinstance(old, list):
        for one, other in zip(new, old, strict=True):
            assert_holds(one, other, place)
    else:
        assert new == (pytest.approx(old, rel=1e-3, abs=1e-9) if isinstance(old, float) else old), place


@pytest.mark.parametrize(("name", "options"), [("run", []), ("calibrate", ["--method", "form"])])
def test_format_1(name, options):
    new = json.loads(command(name, FORMAT_1 / "problem.toml", "--json", *options).stdout)
    assert_holds(new, json.loads((FORMAT_1 / f"{name}.json").read_text()))
