"""Environments in a forked process, such as a worker of Gymnasium's `AsyncVectorEnv`.

A fork has none of JAX's threads, so any use of JAX in it would wait for ever. The engine runs in a
fresh process instead, which ends when this one lets go of it.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import Any

import cloudpickle

from jaxeon.gym.engine import Engine

_FIRST_PROCESS = os.getpid()


def make_engine(*arguments: Any) -> Any:
    """An `Engine`, or in a forked process something that acts as one."""
    return Engine(*arguments) if os.getpid() == _FIRST_PROCESS else _Remote(*arguments)


class _Remote:
    def __init__(self, *arguments: Any) -> None:
        self._line, far = Pipe()
        code = f"from jaxeon.gym.forked import host; host({far.fileno()})"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        environment.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # a GPU is shared
        with far:
            self._process = subprocess.Popen(
                [sys.executable, "-c", code], pass_fds=[far.fileno()], env=environment
            )
        self._call("__init__", *arguments)

    def _call(self, method: str, *arguments: Any) -> Any:
        self._line.send_bytes(cloudpickle.dumps((method, arguments)))
        result = self._line.recv()
        if isinstance(result, Exception):
            raise result
        return result

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)


def host(descriptor: int) -> None:
    """Answer calls to an engine until the other end closes."""
    engine = Engine.__new__(Engine)
    with suppress(EOFError, ConnectionError, KeyboardInterrupt), Connection(descriptor) as line:
        while True:
            call = line.recv_bytes()
            try:
                method, arguments = cloudpickle.loads(call)
                result = getattr(engine, method)(*arguments)
            except Exception as error:
                result = error
            line.send(result)
