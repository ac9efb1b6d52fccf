"""Plays emergencies and harmless look-alikes to the monitor. Exits with 1 if a run fails."""

import argparse
import math
import statistics
import sys

from benchmarks.common import print_table
from benchmarks.emergencies.bed import HIGH, MEDIUM, describe
from benchmarks.emergencies.nights import NIGHTS
from benchmarks.emergencies.rows import ROWS, build

RUNS, SHORT_RUNS = 24, 6


def parse_options():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.emergencies",
        description=__doc__,
        epilog=f"Rows: {', '.join(ROWS | NIGHTS)}",
    )
    parser.add_argument("--short", action="store_true", help=f"{SHORT_RUNS} runs a row")
    parser.add_argument("--runs", type=int, metavar="N", help=f"runs a row (default {RUNS})")
    parser.add_argument("--first-seed", type=int, default=0, metavar="N")
    parser.add_argument("--only", nargs="+", choices=ROWS | NIGHTS, metavar="ROW")
    parser.add_argument("--show", nargs=2, metavar=("ROW", "SEED"), help="print one run's alerts")
    options = parser.parse_args()
    if options.show and not (options.show[0] in ROWS and options.show[1].isdecimal()):
        parser.error(f"--show takes a seed after one of: {', '.join(ROWS)}")
    if options.runs is None:
        options.runs = SHORT_RUNS if options.short else RUNS
    if options.runs < 1 or options.first_seed < 0:
        parser.error("--runs must be at least 1, and --first-seed at least 0")
    return options


def show(run):
    """Print what was drawn for a run, what must hold, and what the monitor said."""
    verdict = run.judge()
    numbers = (
        f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in run.patient.numbers.items()
    )
    print(run, f"{run.duration_s} s; {', '.join(numbers)}", *run.checks, sep="\n")
    for time_s, alert in verdict.bed.alerts:
        print(f"{time_s:5d} s  {alert.id:>5}  {describe(alert)}")
    print(*verdict.failures or ["It holds"], sep="\n")
    return verdict.failures


def delays(verdicts, level):
    """The median and the worst delay to `level`, with the limits."""
    pairs = [verdict[level] for verdict in verdicts if level in verdict]
    if not pairs:
        return ""
    took_s, limits_s = zip(*pairs, strict=True)
    median, worst = (
        "never" if time_s == math.inf else f"{time_s:.0f}"
        for time_s in (statistics.median(took_s), max(took_s))
    )
    limits = " to ".join(f"{limit_s:.0f}" for limit_s in sorted({min(limits_s), max(limits_s)}))
    return f"{median}, {worst} ({limits})"


def run_row(name, seeds, failures):
    """A line of the table. What went wrong is added to `failures`."""
    delays_s, held = [], 0
    for seed in seeds:
        run = build(name, seed)
        verdict = run.judge()
        delays_s.append(verdict.delays_s)
        held += not verdict.failures
        if verdict.failures:
            failures.append(f"{run}: {'; '.join(verdict.failures)}")
    figures = f"{held} of {len(seeds)}", delays(delays_s, MEDIUM), delays(delays_s, HIGH)
    return f"`{name}`", ROWS[name].title, *figures


def count_rows(name, failures):
    for title, found, at_most in NIGHTS[name]():
        if len(found) > at_most:
            failures.append("\n    ".join([f"{name}: {len(found)}, over {at_most}", *found]))
        yield f"`{name}`", title, len(found), at_most


def main():
    options = parse_options()
    if options.show:
        return int(bool(show(build(options.show[0], int(options.show[1])))))
    names, failures = options.only or ROWS | NIGHTS, []
    seeds = range(options.first_seed, options.first_seed + options.runs)
    if lines := [run_row(name, seeds, failures) for name in names if name in ROWS]:
        delay = "median, worst (limit), s"
        print_table(("Row", "Scenario", "Holds", f"Sounds: {delay}", f"High: {delay}"), lines)
    if lines := [line for name in names if name in NIGHTS for line in count_rows(name, failures)]:
        print_table(("Row", "Real recordings", "Count", "At most"), lines)
    for failure in failures:
        print(f"FAILED {failure}")
    print(f"{len(failures)} FAILED" if failures else "All hold")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
