"""The package's one warning class."""

import inspect
import warnings


class PowerWarning(UserWarning):
    """The input is doubtful, or the result needs care."""

    __module__ = "sm_retropower"


def warn(message: str) -> None:
    """Give a PowerWarning that points at the user's own line, also through `DataFrame.pipe`."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (__package__, "pandas"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PowerWarning, stacklevel=level)
