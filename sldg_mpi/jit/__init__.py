"""What the Numba kernels are built with: SIMD lanes, unrolling and the disk cache."""
