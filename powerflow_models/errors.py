"""The error for input that cannot be used."""


class CaseError(ValueError):
    """A case cannot be read, written or modelled. The message is one line that says why."""
