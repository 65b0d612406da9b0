"""The kernel cache and the late imports save time, and change nothing else."""

import subprocess
import sys

import pytest

from cpu_fallback import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GPU_RELIABILITY_CACHE", str(tmp_path))
    return tmp_path / "kernels"


def test_a_kernel_is_built_once(folder):
    found = [
        cache.cached(key, lambda code=code: code) for key, code in (("a", b"1"), ("a", b"2"), ("b", b"3"))
    ]
    assert found == [b"1", b"1", b"3"]


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: b"", lambda data: data[:-1] + b"?"])
def test_a_damaged_kernel_is_built_again(folder, damage):
    cache.cached("a", lambda: b"first")
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.cached("a", lambda: b"second") == cache.cached("a", lambda: b"third") == b"second"


@pytest.mark.parametrize("trouble", ["off", "not a folder", "writable by others"])
def test_an_unusable_cache_is_not_used(folder, monkeypatch, trouble):
    if trouble == "off":
        monkeypatch.setenv("GPU_RELIABILITY_CACHE", "off")
    elif trouble == "not a folder":
        folder.touch()
    else:
        folder.mkdir()
        folder.chmod(0o777)
    assert [cache.cached("a", lambda code=code: code) for code in (b"1", b"2")] == [b"1", b"2"]


def test_the_cache_stays_small(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 8)
    for number in range(30):
        cache.cached(str(number), lambda: b"code")
    assert 0 < len(list(folder.iterdir())) <= 8


def test_a_deferred_scipy_special_is_whole_when_needed():
    script = """
from gpu_reliability.cli.quick_start import defer_scipy_special
defer_scipy_special()
import sys
from scipy.special import ndtr
assert ndtr(0) == 0.5 and "scipy.special._logsumexp" not in sys.modules
import scipy.special, scipy.stats
print(scipy.special.logsumexp([0.0]), scipy.stats.norm.cdf(0))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["0.0", "0.5"]
