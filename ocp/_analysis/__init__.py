"""Dynamical analysis: R0, equilibria, stability and sensitivity."""
