"""Mesh, basis, quadrature, projection and norms."""
