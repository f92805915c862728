"""What the names in an expression mean."""

import math
from dataclasses import dataclass, field

from sldg_mpi.expressions.tokens import KEYWORDS, ExpressionError, Token
from sldg_mpi.expressions.tree import FUNCTIONS
from sldg_mpi.wording import did_you_mean, listing, shorten

CONSTANTS = {"pi": math.pi, "e": math.e}
VARIABLES = ("x", "y", "t")
SPACINGS = ("dx", "dy")
RESERVED = frozenset([*CONSTANTS, *VARIABLES, *SPACINGS, *KEYWORDS, *FUNCTIONS])

_LINEAR = " The equation is linear, so nothing in it can depend on the tracer."
_ALIASES = {
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "absolute": "abs",
    "fabs": "abs",
    "minimum": "min",
    "maximum": "max",
    "power": "pow",
    "pow": "pow",
    "mod": "mod",
    "logical_and": "and",
    "logical_or": "or",
    "logical_not": "not",
}
_INSTEAD = {
    "ln": "log(a), the natural logarithm",
    "if": "where(condition, a, b)",
    "heaviside": "where(a > 0, 1, 0)",
    "step": "where(a > 0, 1, 0)",
    "sech": "1/cosh(a)",
    "square": "a^2",
    "log2": "log(a)/log(2)",
    "clip": "min(max(a, low), high)",
    "round": "floor(a + 0.5)",
}


@dataclass
class Scope:
    """Grows while a case is read: parameters first, then the cell widths."""

    values: dict[str, float] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    """Names that cannot be used here, each with the reason."""
    broken: set[str] = field(default_factory=set)
    """Names whose own definition is at fault."""
    used: set[str] = field(default_factory=set)

    def meaning(self, token: Token, variables: tuple[str, ...]) -> tuple[str, float | None]:
        """The name's one spelling, and its value: None for a variable and NaN if it is broken."""
        name = token.text
        if token.qualified:
            if name.lower() in CONSTANTS:
                return name.lower(), CONSTANTS[name.lower()]
            raise ExpressionError(
                f"after np. or math. comes pi, e or a function with brackets, not {shorten(name)}."
            )
        self.used.add(name)
        if name in self.refused:
            raise ExpressionError(self.refused[name])
        if name in self.values or name in self.broken:
            return name, self.values.get(name, math.nan)
        if name in variables:
            return name, None
        # Letter case is otherwise ignored, but T and E are more likely parameters than t and e.
        if name == "e" or name.lower() == "pi":
            return name.lower(), CONSTANTS[name.lower()]
        raise ExpressionError(self._unknown(name, variables))

    def operation(self, name: str) -> str:
        """The operation that a call of `name` stands for."""
        lower = name.lower()
        if lower in FUNCTIONS or lower in _ALIASES:
            return _ALIASES.get(lower, lower)
        if name in RESERVED or name in self.values or name in self.broken:
            raise ExpressionError(f"{name} is not a function. To multiply, write {name}*(...).")
        if lower in _INSTEAD:
            raise ExpressionError(f"unknown function {name}. Write {_INSTEAD[lower]}.")
        hint = did_you_mean(name, [*FUNCTIONS, *_ALIASES])
        raise ExpressionError(
            f"unknown function {shorten(name)}."
            + (hint or f" The functions are {listing(FUNCTIONS, 'and')}.")
        )

    def _unknown(self, name: str, variables: tuple[str, ...]) -> str:
        if name in VARIABLES:
            if variables:
                return f"this value may vary only in {listing(variables)}, so it cannot use {name}."
            return f"this is one number, not a field, so it cannot use {name}."
        if name == "dt":
            return "unknown name dt. To use the time step, define it under [parameters]."
        if name.lower() in FUNCTIONS:
            return f"{name} is a function: write {name.lower()}(...)."
        known = [n for n in (*variables, *CONSTANTS, *self.values) if n not in self.refused]
        return (
            f"unknown name {shorten(name)}.{_LINEAR if name == 'u' else did_you_mean(name, known)} "
            f"Use {listing(known)}, or define it under [parameters]."
        )
