"""What every pool does."""

from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Progress = Callable[[int, int], object]
"""Called with how many are done, and their total."""

ATTEMPTS = 3
"""How many workers a task may take down before it is blamed."""


class Pool(Protocol):
    def outcomes(
        self, job: bytes, tasks: Iterator[Task], crashed: Callable[[Task], Answer]
    ) -> Iterator[Answer]:
        """`job.run(task)` of each task, as they finish. The pickled job goes once to a worker.

        A task that keeps killing its workers gets the answer `crashed(task)`.
        """

    def close(self) -> None: ...
