"""Loading pyadi-iio, and calling it with a deadline."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from hil.errors import HilError
from hil.radio.deadline import CallThread
from hil.radio.findings import BenchError

_CHECK = "ue kit library"
_INSTALL = "Run `pip install 'hil-testbed[phaser]'`."


@contextmanager
def loading_pyadi() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise BenchError(_CHECK, f"pyadi-iio does not load: {error}.", _INSTALL) from error
    except (OSError, AttributeError, TypeError) as error:  # how its bindings say that there is no libiio
        remedy = "On Debian or Ubuntu: sudo apt-get install libiio0."
        raise BenchError(_CHECK, f"pyadi-iio does not find libiio: {error}.", remedy) from error


def load_adi() -> Any:
    with loading_pyadi():
        adi, iio = importlib.import_module("adi"), importlib.import_module("iio")
    if iio.version[0] >= 1:  # there, pyadi-iio cannot restart a stream, which would keep old samples
        raise BenchError(_CHECK, "libiio 1 is installed, and hil needs libiio 0.", _INSTALL)
    return adi


class IioCalls(CallThread):
    """The calls to one device. `fault` makes hil's error from the text of the library's."""

    def run(self, work: Callable[[], Any], timeout_s: float, fault: Callable[[str], HilError]) -> Any:
        result = self.call(work, timeout_s)
        error = result.exception()
        if error is None or isinstance(error, HilError):
            return result.result()
        # A failed connection is always "No device found". The reason is in the error before it.
        cause = error.__context__ if type(error) is Exception and error.__context__ else error
        raise fault(str(getattr(cause, "strerror", None) or cause)) from error
