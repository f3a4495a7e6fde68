"""A role's pipe to its supervisor, for heartbeats, progress and errors. If it closes, the role stops."""

import json
import os
import shutil
import signal
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

BEAT_S = 0.5
GRACE_S = 5.0
"""How long a role that is told to stop may take to make its hardware safe."""


class Heartbeat:
    def __init__(self, descriptor: int, scratch: str) -> None:
        self._connection = Connection(descriptor)
        self._scratch = scratch
        self._sending = threading.RLock()
        self._orphaned = False
        self.stop_reason = ""
        threading.Thread(target=self._watch, daemon=True).start()

    def tell(self, kind: str, *details: Any) -> None:
        with self._sending, suppress(OSError):
            self._connection.send_bytes(json.dumps([kind, *details]).encode())

    def _watch(self) -> None:
        try:
            while not self._connection.poll(BEAT_S):
                self.tell("beat")
            self.stop_reason = self._connection.recv_bytes().decode()
        except (EOFError, OSError):
            self.stop_reason, self._orphaned = "the end of the process that started it", True
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        time.sleep(GRACE_S)
        self.tidy()
        os._exit(1)

    def tidy(self) -> None:
        """Remove the scratch folder, if the supervisor has died and so cannot."""
        if self._orphaned:
            shutil.rmtree(self._scratch, ignore_errors=True)
