"""Algebra for readers: SymPy under a time limit, and typesetting. No solver imports this."""
