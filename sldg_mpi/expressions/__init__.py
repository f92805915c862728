"""Expressions: text to a tree over a fixed list of operations. Nothing is ever executed."""
