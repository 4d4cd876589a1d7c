"""The two reasons to refuse an .nl file."""


class Damaged(ValueError):
    """The file does not follow the format."""


class Unsupported(ValueError):
    """The file is sound, but states more than a continuous nonlinear program."""

    def __init__(self, what: str) -> None:
        super().__init__(f"nlpipm solves continuous nonlinear programs, and cannot take {what}")
