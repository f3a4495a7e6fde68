"""A real Jupyter kernel, of the interpreter that runs the tests."""

import os
import sys
from contextlib import contextmanager

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import KernelManager

from tests.workflows.processes import PATIENCE_S


class OwnKernel(KernelManager):
    kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


class Kernel:
    def __init__(self, manager, client):
        self.manager, self._client = manager, client

    def __call__(self, code, meanwhile=lambda output: None):
        """Run a cell, and return its outputs, each with its `kind`."""
        outputs, request = [], self._client.execute(code, allow_stdin=False, stop_on_error=False)
        while True:
            message = self._client.get_iopub_msg(timeout=PATIENCE_S)
            if message["parent_header"].get("msg_id") != request:
                continue
            if message["content"].get("execution_state") == "idle":
                return outputs
            outputs.append({"kind": message["msg_type"], **message["content"]})
            meanwhile(outputs[-1])

    def shown(self, code):
        """What a cell that must not fail shows as its result, by media type."""
        outputs = self(code)
        assert ["\n".join(each["traceback"]) for each in outputs if each["kind"] == "error"] == [], code
        return next((each["data"] for each in outputs if each["kind"] == "execute_result"), {})

    def value(self, code):
        return self.shown(code)["text/plain"]

    def error(self, code, **options):
        [error] = [each for each in self(code, **options) if each["kind"] == "error"]
        return "\n".join(error["traceback"])


@contextmanager
def started_kernel(folder):
    manager = OwnKernel(connection_file=str(folder / "kernel.json"))
    with_own_settings = {**os.environ, "IPYTHONDIR": str(folder / "ipython")}
    manager.start_kernel(cwd=str(folder), env=with_own_settings)
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=PATIENCE_S)
        yield Kernel(manager, client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
