import os
import subprocess
import sys

import pytest

CALLEE = """
from eupnea.dsp.jit import inner
from .constants import GAIN
@inner
def gain(): return GAIN
"""
CALLER = """
from kernels.callee import gain
from eupnea.dsp.jit import kernel
@kernel
def scaled(x): return gain() * x
print(scaled(10), "cached" if scaled.stats.cache_hits else "compiled")
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)); "


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE)

    def run(gain, before=""):
        (package / "constants.py").write_text(f"GAIN = {gain}")
        return subprocess.check_output(
            [sys.executable, "-Bc", before + "import kernels.caller"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            stderr=subprocess.STDOUT,
            text=True,
        ).strip()

    return run


def test_an_edit_two_files_away_is_seen_even_across_a_full_disk(run):
    assert run(gain=2) == "20 compiled"
    warning, result = run(gain=3, before=FULL_DISK).splitlines()
    assert "no writable folder" in warning
    assert result == "30 compiled"
    assert run(gain=3) == "30 compiled"


def test_a_damaged_cache_is_made_again(run, tmp_path):
    run(gain=2)
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert [run(gain=2), run(gain=2)] == ["20 compiled", "20 cached"]


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.IndexDataCacheFile",
        "del numba.core.caching.CacheImpl.filename_base",
        "numba.core.caching.FunctionCache.__init__ = lambda self, function: None",
    ],
)
def test_without_one_of_numbas_internals_it_warns_and_never_runs_stale_code(run, change):
    run(gain=2)
    warning, result = run(gain=3, before=f"import numba.core.caching; {change}; ").splitlines()
    assert "cannot cache the kernels" in warning
    assert result == "30 compiled"


def test_a_later_numba_gets_no_short_cuts_and_still_a_cache(run):
    later = (
        "import numba; numba.version_info = numba.version_info._replace(short=(9, 0)); "
        "import kernels.callee; assert numba.extending.is_jitted(kernels.callee.gain); "
    )
    results = [run(gain, before=later) for gain in (2, 2, 3)]
    assert results == ["20 compiled", "20 cached", "30 compiled"]
