"""Serves one kit on standard input and output, a line of JSON for each call. It runs on Python 2.7 too.

However this process is told to end, and also when hil dies, the kit stops transmitting first.
"""

import importlib
import json
import os
import signal
import sys
from contextlib import closing

_CLOSE_S = 10
_GRACE_S = 5


def serve(kit):
    requests, replies = os.fdopen(os.dup(0), "r"), os.fdopen(os.dup(1), "w")
    # The vendors' libraries print, and may ask questions.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for line in iter(requests.readline, ""):
        number, name, arguments, timeout_s = json.loads(line)
        signal.alarm(int(timeout_s) + _GRACE_S)  # ends a call that hangs after hil has gone
        try:
            reply = [number, getattr(kit, name)(*arguments), None]
        except Exception as error:
            reply = [number, None, [type(error).__name__, [str(part) for part in error.args]]]
        signal.alarm(0)
        sys.stdout.flush()
        replies.write(json.dumps(reply) + "\n")
        replies.flush()


def main():
    stops = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    for number in stops:
        signal.signal(number, lambda *_: sys.exit(1))
    module, name = sys.argv[1].split(":")
    with closing(getattr(importlib.import_module(module), name)()) as kit:
        try:
            serve(kit)
        finally:
            for number in stops:
                signal.signal(number, signal.SIG_IGN)
            signal.alarm(_CLOSE_S)


if __name__ == "__main__":
    main()
    sys.stdout.flush()
    os._exit(0)  # a library's own threads must not keep the process alive
