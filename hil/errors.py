"""Errors that reach the user. Each says what is wrong, where, and what to do."""

import errno
import os
import traceback
import warnings

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _in_a_notebook(error: BaseException) -> list[str]:
    """IPython shows these lines in place of the call stack."""
    lines = traceback.format_exception(error) if os.environ.get("HIL_DEBUG") else []
    return [*lines, f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())]


class HilError(Exception):
    """Base of every error that the command line shows without a traceback."""

    exit_code = 1
    _render_traceback_ = _in_a_notebook


class InputError(HilError, ValueError):
    """Bad input or configuration."""

    exit_code = 2


class RunError(HilError):
    """The run cannot go on."""


class AttemptError(RunError):
    """One transmission or capture was damaged; another attempt may work.

    `cause` is a short name under which the fault is counted, such as "overflow" or "late-burst".
    """

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(cause, message)
        self.cause = cause
        self.message = message

    def __str__(self) -> str:
        return self.message


class LinkError(RunError):
    """A role is silent or has restarted, or a message was lost. Rejoining may cure it."""


class Stopped(KeyboardInterrupt):
    """The process was told to stop; the argument says by what."""

    _render_traceback_ = _in_a_notebook


class HilWarning(UserWarning):
    """Something the user should know that does not stop the work. The command line prints one line."""


def warn(message: str) -> None:
    warnings.warn(message, HilWarning, stacklevel=3)


def explain(error: Exception) -> HilError:
    """Any exception as one line that names its place. With HIL_DEBUG set, print the traceback too."""
    if os.environ.get("HIL_DEBUG"):
        traceback.print_exception(error)
    if isinstance(error, HilError):
        return error
    if isinstance(error, OSError) and error.strerror:
        if error.filename is None:
            return RunError(error.strerror)
        kind = RunError if error.errno in _NO_ROOM else InputError
        return kind(f"{error.filename}: {error.strerror}")
    frames = traceback.extract_tb(error.__traceback__)
    place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    return RunError(f"{type(error).__name__}{place}: {error}. Set HIL_DEBUG=1 to see the call stack.")
