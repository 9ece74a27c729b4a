"""Errors whose message is written for the user."""


class SellthroughError(Exception):
    """A failure with a known cause. The command line prints its message and no traceback."""


class InvalidInput(SellthroughError, ValueError):
    """A term, event or file that cannot be used. The message names the field and the cause."""


def shown(value: object) -> str:
    """A user's value, quoted and cut short so that it is safe inside a one-line message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def brief(error: BaseException) -> str:
    """What someone else's code raised, in one short line."""
    text = str(error) if isinstance(error, SellthroughError | ValueError) else f"{type(error).__name__}: {error}"
    return printable(text[:300])


def printable(text: str) -> str:
    """A user's text with its control characters escaped, so that it is safe on a terminal or in a log."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
