"""Functions of space and time: formulas, Python functions and gridded data."""
