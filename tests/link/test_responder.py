import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import AttemptError
from hil.link import messages, wire
from hil.link.responder import Responder
from hil.link.wire import Header

SETTINGS = {"waveform.rate_hz": "1000000.0"}
SEND = messages.Transmit((0, 0, 0), (1,), (4,))
QUIET = messages.Transmit((0, 0, 0), (1,), (4,), quiet=True)
CLIENT = 77


class Role:
    def __init__(self):
        self.sent, self.on, self.error = 0, False, None

    def handle(self, request):
        if self.error:
            raise self.error
        self.sent, self.on = self.sent + 1, True
        return messages.Done()

    def release(self):
        self.on = False


class Line:
    def __init__(self):
        self.role, self.now = Role(), 0.0
        self.responder = Responder(self.role, SETTINGS, {}, 2.0, lambda _: None, lambda: self.now)
        self.session = self.ask(CLIENT, 1, messages.Hello(SETTINGS)).session

    def ask(self, session, number, request):
        reply = self.responder.answer(wire.pack(Header(session, number), request))
        return reply and wire.body_of(reply, wire.REPLIES)

    def dropped(self):
        return self.ask(self.session, 10**6, messages.Bye(True)).dropped


@given(st.lists(st.integers(2, 8), max_size=30))
def test_however_requests_are_repeated_and_reordered_none_transmits_twice(numbers):
    line = Line()
    for number in numbers:
        line.ask(line.session, number, SEND)
    newest = [number for index, number in enumerate(numbers) if number > max(numbers[:index], default=0)]
    assert line.role.sent == len(newest)
    assert line.dropped().get("repeated", 0) == len(numbers) - len(newest)


def test_a_repeat_gets_the_first_reply_again():
    line = Line()
    line.role.error = AttemptError("late-burst", "too late")
    first = line.ask(line.session, 2, SEND)
    line.role.error = None
    assert line.ask(line.session, 2, SEND) == first == messages.Refusal("attempt", "too late", "late-burst")


def test_a_quiet_request_is_confirmed_only_when_asked_again_and_that_is_no_fault():
    line = Line()
    assert [line.ask(line.session, 2, QUIET) for _ in range(2)] == [None, messages.Done()]
    assert (line.role.sent, line.dropped()) == (1, {})


def test_a_quiet_request_is_refused_at_once():
    line = Line()
    line.role.error = AttemptError("late-burst", "too late")
    assert line.ask(line.session, 2, QUIET) == messages.Refusal("attempt", "too late", "late-burst")
    assert Line().ask(line.session, 3, QUIET).kind == "link"


def test_a_restarted_role_acts_on_nothing_meant_for_the_one_before():
    old, new = Line(), Line()
    assert new.ask(old.session, 2, SEND).kind == "link"
    assert new.role.sent == 0


def test_silence_turns_the_transmitter_off_and_pings_put_that_off():
    line = Line()
    line.ask(line.session, 2, SEND)
    for line.now in (1.5, 3.0, 4.5):
        assert line.ask(line.session, 0, messages.Ping()) is None
    assert line.role.on
    line.now = 6.6
    line.responder.check_lease()
    assert not line.role.on


def test_a_request_that_waited_out_a_freeze_is_refused():
    line = Line()
    line.now = 60.0
    assert line.ask(line.session, 2, SEND).kind == "link"
    assert line.role.sent == 0


def test_a_second_controller_must_wait_for_the_first_to_go():
    line = Line()
    assert "another controller" in line.ask(78, 1, messages.Hello(SETTINGS)).text
    assert line.ask(line.session, 2, SEND) == messages.Done()
    line.now = 3.0
    assert isinstance(line.ask(78, 2, messages.Hello(SETTINGS)), messages.Welcome)


def test_other_settings_are_refused_with_both_values():
    refusal = Line().ask(CLIENT, 2, messages.Hello({"waveform.rate_hz": "2000000.0"}))
    assert refusal.kind == "input"
    assert "waveform.rate_hz is 1000000.0 here and 2000000.0 at the controller" in refusal.text


@pytest.mark.parametrize(
    "request_",
    [messages.Transmit((0, 0, 0), (1,), (0,)), messages.Transmit((0, 0, 0), (-1,), (4,)), messages.Done()],
)
def test_impossible_values_are_dropped(request_):
    line = Line()
    assert line.ask(line.session, 2, request_) is None
    assert (line.role.sent, line.dropped()) == (0, {"malformed": 1})


@given(st.binary(max_size=60), st.booleans())
def test_noise_is_dropped_and_counted(noise, with_header):
    line = Line()
    header = wire.pack(Header(line.session, 2), SEND)[:20] if with_header else b"?"
    assert line.responder.answer(header + noise) is None
    assert line.dropped() == {"malformed": 1}


def test_an_oversized_message_is_dropped_and_counted():
    line = Line()
    assert line.ask(line.session, 2, messages.Hello({"key": "x" * (2 << 20)})) is None
    assert line.dropped() == {"oversized": 1}
