"""A vendor's library in a process of its own.

That lets it use another Python, keeps its top-level modules and its output away from hil's, and lets a call
that hangs be ended. The process stops the kit's transmitter when its input closes, as when hil is killed.
"""

import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.errors import AttemptError

_SERVER = Path(__file__).parent / "bridged" / "serve_kit.py"
_EXIT_S = 3.0
_LOG_TAIL = 2000


class KitError(AttemptError):
    """The library refused a call. With `lost`, it hung or crashed, and its process is gone."""

    def __init__(self, detail: str, remedy: str = "", *, lost: bool = False) -> None:
        super().__init__("steering", f"{detail} {remedy}".strip())
        self.detail, self.remedy, self.lost = detail, remedy, lost


class Bridge:
    """`kit` is `module:Class` in `bridged/`. It runs in `folder`, and its methods are called by name."""

    def __init__(self, kit: str, library: str, python: str | None, folder: str) -> None:
        self._library, self._number, self._unread = library, 0, b""
        program = shutil.which(os.path.expanduser(python)) if python else sys.executable
        if program is None:
            raise KitError(f"There is no interpreter `{python}`.", "Give its absolute path in `python`.")
        if not os.path.isdir(folder):
            raise KitError(f"{folder} is not a folder.", f"Set `folder` to that of {library}.")
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self._process = subprocess.Popen(
                [os.path.abspath(program), "-B", str(_SERVER), kit],
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                bufsize=0,
                start_new_session=True,  # Ctrl-C goes to hil, which closes the kit in its turn
            )
        except OSError as error:
            self._log.close()
            raise KitError(f"{program} does not start: {error.strerror}.", "Check `python`.") from error

    def call(self, name: str, *arguments: Any, timeout_s: float) -> Any:
        assert self._process.stdin is not None
        self._number += 1
        deadline = time.monotonic() + timeout_s
        with suppress(BrokenPipeError):  # reading tells of it
            self._process.stdin.write(json.dumps([self._number, name, arguments, timeout_s]).encode() + b"\n")
        number = None
        while number != self._number:  # Ctrl-C may have left an earlier reply unread
            line = self._read_line(deadline)
            if not line:
                fate = f"did not return from `{name}` in {timeout_s:g} s" if line is None else self._ending()
                self._process.kill()
                self.close()
                raise KitError(f"{self._library} {fate}.", lost=True)
            try:
                number, result, error = json.loads(line)
            except (ValueError, TypeError):
                continue  # the interpreter's start-up files may print
        if error is None:
            return result
        kind, parts = error
        if kind == "LookupError" and len(parts) == 2:
            raise KitError(*parts)
        raise KitError(f"{self._library} failed in `{name}` with {kind}: {', '.join(parts)}.")

    def close(self) -> None:
        process = self._process
        assert process.stdin is not None and process.stdout is not None
        process.stdin.close()
        try:
            process.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            process.kill()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_S)
        finally:
            process.stdout.close()
            self._log.close()

    def _read_line(self, deadline: float) -> bytes | None:
        """Empty if the process has ended, and None past the deadline."""
        replies = self._process.stdout
        assert replies is not None
        while b"\n" not in self._unread:
            if not select.select([replies], [], [], max(deadline - time.monotonic(), 0))[0]:
                return None
            more = os.read(replies.fileno(), 1 << 16)
            if not more:
                return b""
            self._unread += more
        line, end, self._unread = self._unread.partition(b"\n")
        return line + end

    def _ending(self) -> str:
        self._log.seek(max(os.fstat(self._log.fileno()).st_size - _LOG_TAIL, 0))
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        return "ended its process" + (f", after printing: {lines[-1].strip().rstrip('.')}" if lines else "")
