"""A second Python process for long jobs. Unlike a thread, it can be stopped at any moment, and it
does not hold the interpreter lock that the node's callbacks need."""

from __future__ import annotations

import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import IO, Any, TypeVar

from ...common.resources import reuse_freed_memory
from ...errors import MappingError

Result = TypeVar("Result")
News = TypeVar("News")

# Before the slow imports: a terminal's Ctrl-C is for the node to handle, and the live map and the
# robot's own programs come first. In a session of its own, Linux would ignore the niceness.
_START = f"""
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
if hasattr(os, "nice"):
    os.nice(5)
from {__name__} import serve
serve()
"""
_ONE_CORE = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class HelperProcess:
    """One thread calls `run`, and any may call `stop`."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_CORE | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Callable[[Callable[[], News]], Result], news: Callable[[], News]) -> Result:
        """`job(news)`, with `news` called here whenever the job asks. All must be picklable."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        try:
            _send(job, requests)
            while (answer := pickle.load(answers)) is None:
                _send(news(), requests)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.stop()
            for pipe in (requests, answers):
                with suppress(OSError):
                    pipe.close()
            raise MappingError(
                f"Its process ended with status {self._process.returncode}. If memory ran out, "
                "raise keyframe.distance or map the site in parts."
            ) from None
        result, error = answer
        if error is not None:
            raise error
        return result

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the answers
    reuse_freed_memory()
    logging.disable()  # the node logs what it takes over
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        except (EOFError, pickle.UnpicklingError):
            os._exit(0)  # the node is gone, so also in the middle of a job
        finally:
            os._exit(1)

    def news() -> Any:
        _send(None, answers)
        return requests.get()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _send(_outcome(partial(requests.get(), news)), answers)


def _outcome(job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return job(), None
    except MappingError as error:
        return None, error
    except Exception as error:
        traceback.print_exc()
        return None, RuntimeError(repr(error))
