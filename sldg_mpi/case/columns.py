"""Checks the names of [output.integrals], which become columns of history.csv."""

from collections.abc import Collection, Mapping

from sldg_mpi.case.faults import Faults
from sldg_mpi.limits import MAX_NAME_LENGTH
from sldg_mpi.output.history import own_columns


def check_columns(
    names: Collection[str], is_advective: Mapping[str, bool], probes: int, faults: Faults
) -> None:
    """`is_advective` has every tracer."""
    taken = set(own_columns(is_advective, probes) if names else ())
    for name in names:
        if len(name) > MAX_NAME_LENGTH:
            message = f"this name is too long: the limit is {MAX_NAME_LENGTH} characters."
        elif not name or name != name.strip() or not name.isprintable() or set(name) & set(',"#'):
            message = (
                "this cannot head a column of history.csv. Use a name with no comma, quote, # or "
                "control character, and no space at either end."
            )
        elif name in taken:
            message = "history.csv already has a column of this name. Use another."
        else:
            continue
        faults.add(("output", "integrals", name), message, quote=False)
