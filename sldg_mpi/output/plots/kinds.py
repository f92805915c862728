"""The kinds of picture, for those who must not wait for Matplotlib to load."""

KINDS = ("field", "contours", "surface", "cuts", "history", "probes", "animation")


def default_name(kind: str) -> str:
    return f"{kind}.{'gif' if kind == 'animation' else 'png'}"
