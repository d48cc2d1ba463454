"""The error for input that its author can mend."""


class InputError(ValueError):
    """Bad input. The message is one line that names the place and the cause."""
