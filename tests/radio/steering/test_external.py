import socketserver
import threading

import pytest

from hil.config.loading import load_profile
from hil.errors import AttemptError, InputError
from hil.radio.findings import BenchError
from hil.radio.steering import external
from hil.radio.steering.text_commands import TextCommands
from tests.radio.rig import needs_soapy, opened, setup_for

ARRAY = """
import threading
from pathlib import Path

class Mine:
    def __init__(self, device, log, fails_on=None, hangs_on=None):
        self.device, self.log, self.fails_on, self.hangs_on = device, Path(log), fails_on, hangs_on

    def select(self, entry):
        if entry == self.fails_on:
            raise OSError("no answer")
        if entry == self.hangs_on:
            threading.Event().wait(5)
            return
        self.device.writeSetting("beam", str(entry))

    def close(self):
        self.log.write_text("closed")
"""


def with_class(folder, source=ARRAY, name="Mine", run=True, **options):
    (folder / "mine.py").write_text(source)
    overrides = {
        "profile.steering.array_class": f"{folder}/mine.py:{name}",
        "profile.steering.options": {"log": str(folder / "log"), **options},
        "profile.virtual.run_array_class": run,
    }
    return setup_for("pluto-external", folder, overrides)


@needs_soapy
def test_a_users_class_steers_and_is_closed(tmp_path):
    with opened(with_class(tmp_path)) as rig:
        rig.steerer.select(17)
        assert rig.backend.state.entry == 18
    assert (tmp_path / "log").read_text() == "closed"


@needs_soapy
def test_a_rehearsal_does_not_run_the_users_class_unless_asked(tmp_path):
    with opened(with_class(tmp_path, "raise SystemExit", run=False)) as rig:
        rig.steerer.select(17)
        assert rig.backend.state.entry == 18


@needs_soapy
def test_an_exception_costs_one_attempt_and_names_the_line(tmp_path):
    with opened(with_class(tmp_path, fails_on=4)) as rig:
        with pytest.raises(AttemptError, match="in line 11, with OSError: no answer") as caught:
            rig.send([1, 3], 4)
        assert caught.value.cause == "steering" and not rig.backend.state.transmitter_on
        rig.send([1, 2], 4)


@needs_soapy
def test_a_call_that_hangs_ends_the_run_with_the_transmitter_off(tmp_path, monkeypatch):
    with opened(with_class(tmp_path, hangs_on=2)) as rig:
        monkeypatch.setattr(external, "SELECT_TIMEOUT_S", 0.05)
        with pytest.raises(BenchError, match="did not return"):
            rig.send([1], 4)
        assert not rig.backend.state.transmitter_on


@needs_soapy
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": "\nimport vendor_sdk_that_is_missing"}, "in line 2, with ModuleNotFoundError"),
        ({"source": "class Mine("}, "SyntaxError"),
        ({"name": "Yours"}, "needs a class Yours"),
        ({"colour": "red"}, "unexpected keyword argument 'colour'"),
    ],
)
def test_a_class_that_cannot_be_made_is_explained(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message), opened(with_class(tmp_path, **arguments)):
        pass


def test_a_file_counts_from_the_profile_and_a_module_from_nowhere(tmp_path):
    path = tmp_path / "bench.yaml"
    for written, expected in [("sdk/mine.py:Mine", f"{tmp_path}/sdk/mine.py:Mine"), ("lab.bbox:Box",) * 2]:
        path.write_text(f"steering:\n  method: external\n  array_class: {written}\n")
        assert load_profile(path).steering.array_class == expected


def test_the_worked_example_talks_to_a_controller_and_reconnects_after_a_refusal():
    heard = []

    class Controller(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                heard.append(line)
                self.wfile.write(b"ERR\n" if b"99" in line else b"OK\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Controller) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        array = TextCommands(None, *server.server_address)
        try:
            array.select(3)
            with pytest.raises(ValueError, match="ERR"):
                array.select(99)
            array.select(4)
        finally:
            array.close()
            server.shutdown()
    assert heard == [b"BEAM 3\n", b"BEAM 99\n", b"BEAM 4\n"]
