"""Snapshots, history, summaries and pictures."""
