"""Streaming numba kernels. Each is also a function on plain arrays, listed here."""

from eupnea.dsp.breathing import (
    breath_amplitude,
    breathing_rate,
    cannula_energy,
    detect_breaths,
    measure_airflow,
)
from eupnea.dsp.entropy import (
    approximate_entropy,
    fuzzy_entropy,
    sample_entropy,
    sliding_entropies,
)
from eupnea.dsp.fractal import (
    fractal_dimension,
    sliding_fractal_dimension,
    summarise_fractal_dimension,
)
from eupnea.dsp.heart import measure_beats
from eupnea.dsp.lyapunov import lyapunov_exponent, sliding_lyapunov_exponent
from eupnea.dsp.pulses import detect_pulses
from eupnea.dsp.r_peaks import detect_r_peaks
from eupnea.dsp.series import shannon_entropy

__all__ = [
    "approximate_entropy",
    "breath_amplitude",
    "breathing_rate",
    "cannula_energy",
    "detect_breaths",
    "detect_pulses",
    "detect_r_peaks",
    "fractal_dimension",
    "fuzzy_entropy",
    "lyapunov_exponent",
    "measure_airflow",
    "measure_beats",
    "sample_entropy",
    "shannon_entropy",
    "sliding_entropies",
    "sliding_fractal_dimension",
    "sliding_lyapunov_exponent",
    "summarise_fractal_dimension",
]
