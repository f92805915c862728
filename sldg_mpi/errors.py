"""The two failures a user can meet. Their text is the whole message: cause, place and cure."""


class InputError(ValueError):
    """The case or the command is wrong, and nothing was written. Exit status 2."""


class RunError(RuntimeError):
    """The run began and could not go on. Exit status 1."""
