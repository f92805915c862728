"""The tables of a case, as pydantic models that check each value as they read it."""
