"""What one recording holds: its findings, its measures, and their summary."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eupnea import dsp
from eupnea.dsp.sound.atoms import Decomposition
from eupnea.errors import SignalError
from eupnea.exams.results import rounded
from eupnea.exams.sounds.measures import RATE_HZ, Measures, mean_known, measure
from eupnea.exams.sources import Signal
from eupnea.signals import Table
from eupnea.sounds.detector import DetectedSounds, find_sounds

TYPES = ("wheeze", "crackle", "snore")
SHORTEST_S = 0.02
LONGEST_S = 300.0
SHORTEST_JUDGED_S = 1.0
ONE_BREATH_S = 4.0
CLOSE_UP_S = 0.25
MAX_ATOMS = 200
ATOMS_LEAVE = 0.02

ADVICE = {
    "gap": "is missing",
    "silence": "is silent: check that the stethoscope is on and not muted",
    "clipping": "is clipped: turn the gain down",
    "rubbing": "has rubbing: hold the stethoscope still, on bare skin",
}


@dataclass(frozen=True)
class Analysis:
    """The findings and measures of one recording. Times count from its first sample.

    Args:
        signal: The sound that was examined.
        from_s: Where it starts in its file. Files and pages add this to every time.
        findings: The wheezes, crackles and snores, and the stretches of poor quality.
        measures: The filtered sound, and its nonlinear measures over time.
        with_atoms: Whether the close-up is decomposed into atoms.
    """

    signal: Signal
    from_s: float
    findings: DetectedSounds
    measures: Measures
    with_atoms: bool

    @property
    def valid_s(self) -> float:
        """How much of the sound is neither missing nor of poor quality."""
        return float(np.isfinite(self.measures.clean).sum() / RATE_HZ)

    @property
    def judged(self) -> bool:
        """Whether enough is usable to say that nothing was found.

        Clipping takes the loud parts, where the findings are, so the rest alone says little.
        """
        return self.valid_s >= max(SHORTEST_JUDGED_S, self.signal.duration_s / 2)

    @property
    def mostly_usable(self) -> bool:
        """Whether nine tenths of the sound can be used."""
        return self.valid_s >= 0.9 * self.signal.duration_s

    @property
    def counts(self) -> dict[str, int]:
        """How many findings there are of each type."""
        return {kind: sum(e.type == kind for e in self.findings.events) for kind in TYPES}

    @property
    def verdict(self) -> str:
        """What was heard, in a few words."""
        heard = [f"{kind}s" for kind, count in self.counts.items() if count]
        if heard:
            return " and ".join(filter(None, [", ".join(heard[:-1]), heard[-1]])).capitalize()
        if not self.judged:
            return "Too little usable sound to judge"
        return "No wheeze, crackle or snore found" + " in the usable part" * (
            not self.mostly_usable
        )

    @cached_property
    def breaths(self) -> Table:
        """The onset and duration of each breath sound."""
        return dsp.breath_boundaries(self.measures.clean, RATE_HZ)

    @cached_property
    def close_up(self) -> slice:
        """The samples to show in detail: a loud moment of the surest finding, or of any sound."""
        size, step = min(round(CLOSE_UP_S * RATE_HZ), self.measures.band.size), 20
        loudness = dsp.short_time_energy(self.measures.clean, size, step)
        places = np.flatnonzero(np.isfinite(loudness))
        if self.findings.events:
            surest = max(self.findings.events, key=lambda event: event.probability)
            since_s = (step * places + size / 2) / RATE_HZ - surest.onset_s
            if (inside := (since_s >= 0) & (since_s <= surest.duration_s)).any():
                places = places[inside]
        # The very loudest is often the stethoscope being put down.
        ranked = places[loudness[places].argsort()]
        first = step * int(ranked[ranked.size * 9 // 10]) if ranked.size else 0
        return slice(first, first + size)

    @property
    def close_up_s(self) -> float:
        """Where the close-up starts in the file."""
        return self.from_s + int(self.close_up.start) / RATE_HZ

    @cached_property
    def decomposition(self) -> Decomposition | None:
        """The atoms of the close-up, or None unless they were asked for."""
        part = self.measures.band[self.close_up]
        if not self.with_atoms:
            return None
        return dsp.matching_pursuit(part, RATE_HZ, MAX_ATOMS, leave=ATOMS_LEAVE)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds of this recording."""
        measures, events, start = self.measures, self.findings.events, self.signal.start
        fractal = dsp.summarise_fractal_dimension(measures.fractal)
        two_lines = dsp.summarise_fractal_dimension(measures.fractal, "two_lines")
        exponent = mean_known(measures.exponent)
        correlation, k2 = measures.correlation()
        values = {
            "from_s": self.from_s,
            "duration_s": self.signal.duration_s,
            "valid_s": self.valid_s,
            "fractal_dimension": fractal.mean,
            "fractal_dimension_spread": fractal.spread,
            "fractal_dimension_two_lines": two_lines.mean,
            "fractal_dimension_two_lines_spread": two_lines.spread,
            "second_dimension": fractal.second,
            "second_dimension_share": fractal.second_share,
            "lyapunov_exponent": exponent,
            "lyapunov_exponent_spread": math.sqrt(mean_known((measures.exponent - exponent) ** 2)),
            "correlation_dimension": correlation,
            "k2_entropy": k2,
        }
        cepstra = dsp.sliding_lpc_cepstrum(measures.clean, RATE_HZ, step_s=0.25)
        atoms = self.decomposition
        return {
            "name": self.signal.name,
            "start": start.isoformat(timespec="seconds") if start else None,
            **{key: rounded(float(value)) for key, value in values.items()},
            "counts": self.counts,
            "seconds": {
                kind: rounded(float(sum(e.duration_s for e in events if e.type == kind)))
                for kind in TYPES
            },
            "poor_quality": [
                asdict(poor) | {"onset_s": rounded(float(self.from_s + poor.onset_s))}
                for poor in self.findings.poor
            ],
            "breath_sounds": [
                {"onset_s": rounded(self.from_s + onset_s), "duration_s": rounded(duration_s)}
                for onset_s, duration_s in self.breaths.tolist()
            ],
            "lpc_cepstrum": [rounded(mean_known(column)) for column in cepstra.T],
            "atoms": atoms
            and {"count": len(atoms.atoms), "energy_left": rounded(atoms.energy_left[-1])},
            "warnings": self._warnings(),
        }

    def _warnings(self) -> list[str]:
        signal, poor_s = self.signal, dict.fromkeys(ADVICE, 0.0)
        for poor in self.findings.poor:
            poor_s[poor.reason] += poor.duration_s
        warnings = signal.warnings + [
            f"{round(seconds, 2):g} s of the sound {ADVICE[reason]}."
            for reason, seconds in poor_s.items()
            if seconds
        ]
        if 0 < self.valid_s < ONE_BREATH_S:
            warnings.append(
                f"Only {self.valid_s:.2g} s of sound can be used, which may be less than a breath: "
                "record 10 s or more."
            )
        if self.counts["crackle"]:
            warnings.append(
                "Skin or hair that moves under the chestpiece also crackles: listen, and trust "
                "only crackles that return with each breath."
            )
        if self.judged and np.isnan(self.measures.fractal["curvature"]).all():
            warnings.append("The sound has no fractal dimension, as with a pure tone.")
        if signal.rate_hz < RATE_HZ * 0.85:
            warnings.append(
                f"At {signal.rate_hz:g} Hz the recording lacks high sounds, which sways the "
                f"results: record at {RATE_HZ} Hz or more."
            )
        return warnings


def analyse(signal: Signal, *, from_s: float = 0.0, atoms: bool = False) -> Analysis:
    """Find wheezes, crackles and snores in a sound, and take its nonlinear measures.

    Args:
        signal: The sound, at any rate.
        from_s: Where it starts in its file.
        atoms: Also decompose a close-up by matching pursuit.
    """
    if signal.duration_s < SHORTEST_S:
        raise SignalError(f"the sound lasts only {signal.duration_s:.2g} s: record 10 s or more")
    findings = find_sounds(signal.samples, signal.rate_hz)
    left_out_s = [(poor.onset_s, poor.duration_s) for poor in findings.poor]
    measures = measure(signal.samples, signal.rate_hz, left_out_s)
    return Analysis(signal, from_s, findings, measures, atoms)
