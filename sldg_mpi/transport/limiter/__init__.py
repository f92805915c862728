"""Keeps tracers from going negative, without changing their mass."""
