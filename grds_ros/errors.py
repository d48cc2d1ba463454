"""The errors for input that its author can mend."""


class InputError(ValueError):
    """Bad input. The message is one line that names the place and the cause."""


class Refused(InputError):
    """A message that is dropped. `reason` comes from a small set, so that it can be counted."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
