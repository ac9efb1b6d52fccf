"""Run as `python -m benchmarks.soak [--short] [PART...]`. The exit status is 1 if a check fails."""

import argparse
import sys
import time
import traceback

import pytest

from benchmarks.common import print_table
from benchmarks.soak import Result, day, false_alarms, faults, kills, outage

PARTS = {  # each check, with its size in the full form and in the short one
    "faults": (faults.check, True, False),
    "kills": (kills.check, 50, 6),
    "outage": (outage.check, 1000, 1000),
    "day": (day.check, 24, 3),
    "false-alarms": (false_alarms.check, None, 2),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true")
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)}")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    results = []
    for name in options.parts or PARTS:
        check, full_size, short_size = PARTS[name]
        started_s = time.monotonic()
        try:
            results += check(short_size if options.short else full_size)
        except (Exception, SystemExit, pytest.skip.Exception) as error:
            traceback.print_exc()
            results.append(Result(name, f"did not finish: {error!r:.200}", "", False))
        print(f"{name} took {time.monotonic() - started_s:.0f} s", file=sys.stderr)
    rows = [(*result[:3], "pass" if result.passed else "FAIL") for result in results]
    print_table(("Check", "Measured", "Target", "Verdict"), rows)
    failed = sum(not result.passed for result in results)
    print(f"{failed} of {len(results)} checks FAILED" if failed else "All checks passed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
