"""The two failures that callers are expected to handle."""


class InputError(ValueError):
    """A case, capture or argument is wrong. The message names the cause and the cure."""


class BlowUpError(RuntimeError):
    """The time stepping became unstable."""
