"""Taking a caller's numpy values without loading numpy for callers who have none, since it is slow to load."""


def plain_if_numpy_bool(value: object) -> object:
    if type(value).__module__ != "numpy":
        return value
    import numpy as np

    return bool(value) if isinstance(value, np.bool_) else value


def seconds_of_numpy_duration(value: object) -> float | str | None:
    """None for any other value. One in months or years has no fixed length, and is returned as text."""
    if type(value).__module__ != "numpy":
        return None
    import numpy as np

    if not isinstance(value, np.timedelta64):
        return None
    unit = np.datetime_data(value.dtype)[0]
    return str(value) if unit in ("Y", "M") else float(value / np.timedelta64(1, "s"))
