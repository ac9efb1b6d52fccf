"""The page of hazards cites real tests."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "hazards.md"


def cited_tests():
    """Each test that the page names, with its id for pytest, or None if there is no such test."""
    ids = {
        name: f"{path.relative_to(ROOT)}::{name}"
        for path in ROOT.glob("tests/**/test_*.py")
        for name in re.findall(r"^(?:def )?([tT]est\w+)(?:\(| =)", path.read_text(), re.M)
    }
    return {name: ids.get(name) for name in re.findall(r"`([tT]est\w+)`", PAGE.read_text())}


def test_every_cited_test_exists():
    assert [name for name, found in cited_tests().items() if not found] == []


def test_every_hazard_cites_a_test():
    tables = re.findall(r"^\| Failure .*\n.*\n((?:\|.*\n)+)", PAGE.read_text(), re.M)
    assert tables
    assert [row for row in "".join(tables).splitlines() if "`test" not in row.lower()] == []
