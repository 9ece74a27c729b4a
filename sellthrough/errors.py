"""Errors whose message is written for the user."""


class SellthroughError(Exception):
    """A failure with a known cause. The command line prints its message and no traceback."""


class InvalidInput(SellthroughError, ValueError):
    """A term, event or file that cannot be used. The message names the field and the cause."""


def shown(value: object) -> str:
    """A user's value, quoted and cut short so that it is safe inside a one-line message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
