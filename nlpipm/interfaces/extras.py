"""Say which extra brings a missing library."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        message = f"nlpipm needs {error.name} for this: pip install 'nlpipm[{extra}]'"
        raise ModuleNotFoundError(message, name=error.name) from error
