"""Run by each interpreter that has this folder on its path: offers its command to the fork server.

If the server takes it, this process only stands in for the fork: it passes signals on, and ends as that does.
It imports built-in modules alone, since it is here to save the time that imports take.
"""

import _signal
import _socket
import marshal
import os
import sys


def _inherited_descriptors():
    listed = map(int, os.listdir("/proc/self/fd"))  # the listing's own is closed by now
    return [each for each in listed if os.path.lexists(f"/proc/self/fd/{each}")]


def _offer(address):
    descriptors = _inherited_descriptors()
    os.umask(umask := os.umask(0))
    request = {
        "umask": umask,
        "words": sys.orig_argv,
        "argv": sys.argv,
        "prefix": sys.prefix,
        "path": sys.path,
        "folder": os.getcwd(),
        "environment": dict(os.environ),
        "descriptors": descriptors,
        "network": os.readlink("/proc/self/ns/net"),
        "cpus": os.sched_getaffinity(0),
        "blocked": _signal.pthread_sigmask(_signal.SIG_BLOCK, []),
        "ignored": [each for each in range(1, 32) if _signal.getsignal(each) == _signal.SIG_IGN],
    }
    line = _socket.socket(_socket.AF_UNIX, _socket.SOCK_SEQPACKET)
    line.connect(address)
    rights = b"".join(each.to_bytes(4, sys.byteorder) for each in descriptors)
    line.sendmsg([marshal.dumps(request)], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, rights)])
    if line.recv(32) != b"forked":
        line.close()
        return
    for descriptor in descriptors:
        os.close(descriptor)
    for number in (_signal.SIGINT, _signal.SIGTERM, _signal.SIGHUP):
        _signal.signal(number, lambda number, _: line.send(b"%d" % number))
    _signal.pthread_sigmask(_signal.SIG_SETMASK, [])
    code = int(line.recv(32) or -_signal.SIGKILL)
    if code < 0:
        if -code != _signal.SIGKILL:
            _signal.signal(-code, _signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)


if address := os.environ.get("HIL_TEST_FORK_SERVER"):
    _offer(address)
