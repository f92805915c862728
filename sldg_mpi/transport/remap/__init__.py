"""The integrals over upstream cells: kernels on plain arrays, in units of cells."""
