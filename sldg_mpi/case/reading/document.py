"""A case file's text to data, with every fault of syntax and the line of every key."""

import re
from typing import Any

from sldg_mpi.case.faults import Faults, fold_case
from sldg_mpi.case.reading.slips import explain, mend, without_place
from sldg_mpi.case.reading.statements import Statement, statements
from sldg_mpi.case.reading.toml import LimitError, load
from sldg_mpi.wording import KeyPath, dotted


def read_document(text: str, faults: Faults) -> dict[str, Any]:
    """Bad values are recorded and read as empty text, so that the rest can still be checked."""
    try:
        data = load(text)
    except LimitError as error:
        faults.add_line(error.line, str(error))
        faults.raise_any()
    except ValueError:
        text, data = _salvage(text, faults)
    for statement in statements(text):
        for length in range(1, len(statement.path) + 1):
            faults.lines.setdefault(statement.path[:length], statement.line)
    for path, line in list(faults.lines.items()):
        faults.lines.setdefault(fold_case(path), line)
    return data


def _salvage(text: str, faults: Faults) -> tuple[str, dict[str, Any]]:
    text = "".join(mend(statement.text) for statement in statements(text))
    seen: dict[KeyPath, int] = {}
    kept = []
    for statement in statements(text):
        first = seen.setdefault(statement.path, statement.line)
        if statement.path and first != statement.line:
            kept.append(_repeated(statement, first, faults))
        else:
            kept.append(_checked(statement, faults))
    if None in kept:
        faults.raise_any()
    text = "".join(filter(None, kept))
    try:
        return text, load(text)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        faults.add_line(
            int(place[1]) if place else text.count("\n") + 1,
            f"this clashes with an earlier key or table ({without_place(error)}). "
            "Give each one once.",
        )
        faults.raise_any()
        raise


def _repeated(statement: Statement, first: int, faults: Faults) -> str | None:
    name = dotted(statement.path)
    if statement.is_header:
        message = f"[{name}] is repeated from line {first}. Put its keys under one heading."
    else:
        message = f"{name} is repeated from line {first}. Give each key once."
    faults.add_line(statement.line, message)
    return None if statement.is_header else "\n" * statement.text.count("\n")


def _checked(statement: Statement, faults: Faults) -> str | None:
    """The statement or a stand-in for it; None if what follows it can no longer be trusted."""
    try:
        load(statement.text)
    except ValueError as error:
        faults.add_line(statement.line, explain(statement, error))
        if statement.is_header or not statement.path or "\n" in statement.value:
            return None
        faults.unreadable.append(statement.path)
        return f'{statement.key} = ""' + "\n" * statement.text.count("\n")
    return statement.text
