"""The categories of the library's warnings."""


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
