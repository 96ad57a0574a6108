"""Warnings, and the error that tuning steps around."""


class InvalidKernelError(ValueError):
    """These parameter values do not make a kernel."""


class NegativeEstimateWarning(UserWarning):
    """Some estimates are below zero, so they have no logarithm."""


class DuplicateRowsWarning(UserWarning):
    """Repeated rows predict each other so well that tuning has turned the smoothing off."""


class CopiedRowsWarning(DuplicateRowsWarning):
    """Samples equal training rows far more often than new rows would."""


class StagedSearchWarning(UserWarning):
    """An order had too many terms, so only those among the most promising columns were scored."""
