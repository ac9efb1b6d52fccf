"""Entropies, dimensions and the Lyapunov exponent."""
