"""The errors that users see."""


class InputError(ValueError):
    """A file or setting cannot be used. The message names it, the cause and the remedy."""


class FitError(RuntimeError):
    """A fit was skipped or failed. The message gives the reason."""
