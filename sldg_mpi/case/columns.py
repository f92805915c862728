"""Checks the names of [output.integrals], which become columns of history.csv."""

from collections.abc import Iterable, Mapping

from sldg_mpi.case.faults import Faults
from sldg_mpi.limits import MAX_NAME_LENGTH

_OF_THE_RUN = ("step", "time", "dt", "gmres_iterations")
_OF_A_TRACER = ("mass", "l2", "min", "max", "added", "decayed", "boundary")


def check_columns(
    names: Iterable[str], is_advective: Mapping[str, bool], probes: int, faults: Faults
) -> None:
    """`is_advective` has every tracer."""
    ends = {*_OF_A_TRACER, *(f"probe_{n}" for n in range(probes))}

    def is_taken(name: str) -> bool:
        return name in _OF_THE_RUN or any(
            (end := name[len(tracer) + 1 :]) in ends or (advective and end == "divergence")
            for tracer, advective in is_advective.items()
            if name.startswith(f"{tracer}_")
        )

    for name in names:
        if len(name) > MAX_NAME_LENGTH:
            message = f"this name is too long: the limit is {MAX_NAME_LENGTH} characters."
        elif not name or name != name.strip() or not name.isprintable() or set(name) & set(',"#'):
            message = (
                "this cannot head a column of history.csv. Use a name with no comma, quote, # or "
                "control character, and no space at either end."
            )
        elif is_taken(name):
            message = "history.csv already has a column of this name. Use another."
        else:
            continue
        faults.add(("output", "integrals", name), message, quote=False)
