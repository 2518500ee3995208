"""Equilibria, R0, stability, Hopf points and well-posedness, for any model."""
