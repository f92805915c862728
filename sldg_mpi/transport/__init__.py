"""Tracing characteristics and remapping from upstream cells."""
