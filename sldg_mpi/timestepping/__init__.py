"""Time integration along characteristics."""
