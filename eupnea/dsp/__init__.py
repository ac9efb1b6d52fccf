"""Streaming numba kernels. Each is also a function on plain arrays, listed here."""

from eupnea.dsp.airflow.arrays import (
    breath_amplitude,
    breathing_rate,
    cannula_energy,
    detect_breaths,
    measure_airflow,
)
from eupnea.dsp.heart.history import shannon_entropy
from eupnea.dsp.heart.pulses import detect_pulses
from eupnea.dsp.heart.r_peaks import detect_r_peaks
from eupnea.dsp.heart.stage import measure_beats
from eupnea.dsp.nonlinear.correlation import correlation_dimension, k2_entropy
from eupnea.dsp.nonlinear.entropy import (
    approximate_entropy,
    fuzzy_entropy,
    sample_entropy,
    sliding_entropies,
)
from eupnea.dsp.nonlinear.fractal import (
    fractal_dimension,
    sliding_fractal_dimension,
    summarise_fractal_dimension,
)
from eupnea.dsp.nonlinear.lyapunov import lyapunov_exponent, sliding_lyapunov_exponent
from eupnea.dsp.scalogram import dog_scalogram
from eupnea.dsp.sound.atoms import b_spline, matching_pursuit
from eupnea.dsp.sound.coiflet import coiflet_scalogram
from eupnea.dsp.sound.short_time import (
    autocorrelation,
    breath_boundaries,
    lpc,
    lpc_cepstrum,
    short_time_energy,
    sliding_lpc_cepstrum,
)

__all__ = [
    "approximate_entropy",
    "autocorrelation",
    "b_spline",
    "breath_amplitude",
    "breath_boundaries",
    "breathing_rate",
    "cannula_energy",
    "coiflet_scalogram",
    "correlation_dimension",
    "detect_breaths",
    "detect_pulses",
    "detect_r_peaks",
    "dog_scalogram",
    "fractal_dimension",
    "fuzzy_entropy",
    "k2_entropy",
    "lpc",
    "lpc_cepstrum",
    "lyapunov_exponent",
    "matching_pursuit",
    "measure_airflow",
    "measure_beats",
    "sample_entropy",
    "shannon_entropy",
    "short_time_energy",
    "sliding_entropies",
    "sliding_fractal_dimension",
    "sliding_lpc_cepstrum",
    "sliding_lyapunov_exponent",
    "summarise_fractal_dimension",
]
