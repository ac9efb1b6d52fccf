"""Every target of speed and scale. Each part's `measure` gives rows of one table."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    figure: str
    peer: str = ""
    target: str = ""
    met: bool | None = None


def race(
    work: str,
    ours: Callable[[], object],
    peer_name: str,
    peer: Callable[[], object],
    target: float,
    *,
    calls: int = 1,
    rounds: int = 7,
) -> Row:
    """The best processor time of each. They take turns, so that other load strikes both alike."""
    times_s = {ours: [], peer: []}
    for _ in range(rounds + 1):
        for contender, taken_s in times_s.items():
            start_s = time.process_time()
            contender()
            taken_s.append((time.process_time() - start_s) / calls)
    ours_s, peer_s = (min(taken_s[1:]) for taken_s in times_s.values())  # the first warms up
    ratio = peer_s / ours_s
    versus = f"{peer_name}: {_duration(peer_s)}, {ratio:.1f} times as long"
    return Row(work, _duration(ours_s), versus, f"{target:g} times", ratio >= target)


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
