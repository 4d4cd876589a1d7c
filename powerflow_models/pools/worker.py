"""A local worker process: a job arrives on standard input, and then tasks one at a time."""

import os
import pickle
import queue
import sys
import threading
import warnings
from importlib import import_module
from typing import IO


def send(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream)
    stream.flush()


def _listen(source: IO[bytes], messages: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the parent ends, and then this ends too, even in mid-solve."""
    try:
        while True:
            messages.put(pickle.load(source))
    finally:
        os._exit(0)


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a custom piece prints must not land among the answers
    # On Windows, loading NumPy or MKL hangs while a thread waits on standard input, so the pipe
    # moves elsewhere, and the imports come before any wait.
    questions = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    import_module(sys.argv[1])
    # A line of this process's source would tell the user nothing.
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)

    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(questions, messages), daemon=True).start()

    try:
        try:
            job = pickle.loads(messages.get())
        except Exception as error:
            send(answers, f"{type(error).__name__}: {error}")
            return
        send(answers, None)
        while True:
            outcome = job.run(pickle.loads(messages.get()))
            sys.stdout.flush()
            send(answers, outcome)
    except BrokenPipeError:
        os._exit(0)


if __name__ == "__main__":
    main()
