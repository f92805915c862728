"""Grids whose coordinates vary along both dimensions, and components that must be turned."""
