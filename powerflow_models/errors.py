"""The error for input that cannot be used, and the warning for input used only in part."""


class CaseError(ValueError):
    """A case cannot be read, written or modelled. The message is one line that says why."""


class CaseWarning(UserWarning):
    """Something in a case was ignored or assumed. The message is one line that says what."""
