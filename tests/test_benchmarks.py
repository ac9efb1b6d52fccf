"""The manual's figures rest on the benchmarks, which are too slow to run here."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MODULES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in ROOT.glob("benchmarks/**/[!_]*.py")
)
PACKAGES = {f"benchmarks.{path.parent.name}" for path in ROOT.glob("benchmarks/*/__main__.py")}
NEED_THE_BENCH_EXTRA = {"benchmarks.beats", "benchmarks.speed.kernels"}


@pytest.mark.parametrize("name", [name for name in MODULES if name not in NEED_THE_BENCH_EXTRA])
def test_a_benchmark_finds_all_that_it_imports(name):
    assert importlib.import_module(name).__name__ == name


def test_the_manual_names_only_benchmarks_that_exist():
    manual = " ".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    named = set(re.findall(r"python\s+-m\s+(benchmarks(?:\.\w+)+)", manual))
    assert named
    assert named <= {*MODULES, *PACKAGES}
