"""Measure speed and scale, and print one table. Nothing else should run meanwhile."""

import argparse
import importlib
import os
import sys

from benchmarks.common import print_table

PARTS = "kernels", "night", "start", "beds", "dashboard", "ward"
VERDICTS = {True: "Met", False: "**Missed**", None: ""}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
rows = []
for part in parser.parse_args().only:
    print(f"measuring {part}", file=sys.stderr)
    rows += importlib.import_module(f"benchmarks.speed.{part}").measure()
print_table(("Work", "eupnea", "Peer", "Target", ""), [(*r[:4], VERDICTS[r.met]) for r in rows])
