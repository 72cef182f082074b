"""The library's warnings: their categories, and the one function that gives them.

A check that may warn is a generator of strings, which are called *doubts* until they are given.
"""

import inspect
import warnings


def warn(category: type[Warning], *messages: str) -> None:
    """Give each message as a warning that points at the user's line, however deep the call is."""
    frame = inspect.currentframe()
    stacklevel = 1
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("rarevents", "contextlib", "functools"):
            break
        frame = frame.f_back
        stacklevel += 1
    for message in messages:
        warnings.warn(message, category, stacklevel=stacklevel)


class ApproximationWarning(UserWarning):
    """An approximation is used outside the range in which it is known to be accurate.

    See :doc:`/book/methods`.
    """


class CoarseStepWarning(UserWarning):
    """The time step that was asked for is too long for an accurate mean time.

    See :doc:`/book/sampler`.
    """


class DamagedRunWarning(UserWarning):
    """The file of a stored run is damaged, so the run is computed again.

    See :doc:`/book/files`.
    """


class DataWarning(UserWarning):
    """The data may not meet the assumptions of the model.

    See :doc:`/book/data`.
    """


class OutdatedRunWarning(UserWarning):
    """A stored result is returned, but the method that computed it has been corrected since.

    See :doc:`/book/files`.
    """


class LongRunWarning(UserWarning):
    """A run will take a long time. The message gives an estimate.

    See :doc:`/book/sampler`.
    """
