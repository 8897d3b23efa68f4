"""The error for bad input."""


class InputError(ValueError):
    """Something the user gave is wrong. The message names the place, the cause and the remedy."""
