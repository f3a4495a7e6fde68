"""The controller's calls with `sync: timed` or `beacon`, in which both ends know each frame's time."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

import numpy as np

from hil.config.setup import Setup
from hil.datasets import geo
from hil.errors import AttemptError
from hil.link import messages
from hil.link.client import R
from hil.link.messages import ClockReport, Sent
from hil.link.peers import Peer, Peers
from hil.phy.sync.moving import MovingSynchroniser, Whereabouts
from hil.phy.sync.readings import SECOND_NS, ClockReading, Side, StartRule
from hil.phy.sync.sounding import Beacon, Sounding
from hil.phy.sync.synchroniser import Synchroniser
from hil.phy.sync.timetable import FrameStart, Place
from hil.phy.sync.window import GRID
from hil.policies.interface import Schedule
from hil.radio.interfaces import REFERENCE_ROUND, Backend
from hil.radio.timing import FIRST_BEACON_ROUND
from hil.roles.role_client import RoleClient, same_beam_runs

T = TypeVar("T")

_FRESH_S = 0.01
"""If a position takes longer than this to come, the clocks are read again."""
_PAUSE_S = 2e-3
"""Allowed before each slot, for a radio that has to send a frame in parts."""


def open_client(setup: Setup, peers: Peers, backend: Backend) -> RoleClient:
    if setup.pipeline.waveform.scheduled:
        return TimedClient(setup, peers)
    return RoleClient(
        setup, peers, needs_arming=backend.needs_arming, ue_follows_slots=backend.ue_follows_slots
    )


class TimedClient(RoleClient):
    """It is also the `Ends` of its synchroniser."""

    sync: Synchroniser

    def __init__(self, setup: Setup, peers: Peers) -> None:
        super().__init__(setup, peers, needs_arming=True)
        pipeline = setup.pipeline
        kind: Callable[..., Synchroniser] = Synchroniser
        if pipeline.waveform.moves:
            kind = partial(MovingSynchroniser, directions=self._codebook.directions)
        self.sync = kind(
            pipeline.waveform,
            self,
            snr_db=pipeline.snr_db,
            budget=pipeline.budget,
            tries=pipeline.recovery.failed_in_a_row,
            periodic=pipeline.period_s is not None,
        )
        self._history_s = 0.0
        """How far in the past the UE can begin a capture, as it said with its last reading."""
        self._readings: dict[Side, ClockReport] = {}

    def locate(self, trial: int) -> messages.Position:
        position = self._locate_with_clocks(trial)
        if isinstance(self.sync, MovingSynchroniser):
            # Out of order, every sample of a scenario is a drive of its own.
            apart = self._pipeline.scenario.motion and not self._pipeline.in_order and not self._on_radios
            self.sync.whereabouts = Whereabouts(
                position.position,
                partial(_metres_between, position),
                position.time_s,
                position.accuracy_m,
                trial if apart else position.drive,
            )
        return position

    def _locate_with_clocks(self, trial: int) -> messages.Position:
        """The readings that `sync.prepare` checks come with the position, and so cost no round trip."""
        self._readings = {}
        if not self._history_s:  # the ends are called strictly in turn
            return super().locate(trial)
        frontend, asked_s = self.peers.frontend, time.monotonic()
        frontend.send(messages.ReadClock(trial))
        try:
            position = self._locate(messages.Locate(trial, with_clock=True))
        except AttemptError:
            frontend.wait(ClockReport)
            raise
        report = frontend.wait(ClockReport)
        if position.clock and time.monotonic() - asked_s < _FRESH_S:
            self._readings = {"frontend": report, "ue": position.clock}
        return position

    def probe(
        self, trial: int, index: int, schedule: Schedule, *, send_samples: messages.SamplesWanted = False
    ) -> messages.Report:
        return self._probe(trial, index, schedule, self._code(trial, index), send_samples)

    def _probe(
        self, trial: int, index: int, schedule: Schedule, code: int, send_samples: messages.SamplesWanted
    ) -> messages.Report:
        counts, slots = schedule.repetitions, len(schedule.beams)
        layout = None if schedule.line else schedule.repetitions
        beams, ue_beams = self._ends(schedule.beams)

        def piece(first: int) -> tuple[int, messages.Report | None]:
            frame_id = (trial, index, next(self._attempts))
            turns_at = None
            if ue_beams:  # before the clock is read, so that a slow array cannot make the frame late
                self._turn_ue(ue_beams[first])
                turns_at = first + same_beam_runs(ue_beams[first:])[0][1]
            last = turns_at or slots
            rule = self._rule(self.modem.layout.span(counts, first, last), last - first)
            offer = messages.Offer(frame_id, beams, counts, first, turns_at, code, rule)
            answer = self._offer(offer)
            stop, pauses = min(first + answer.slots, slots), answer.pauses if isinstance(answer, Sent) else ()
            length = self.modem.layout.span(counts, first, stop) + sum(pauses)
            window = self.sync.window(_when(answer), length)
            frame = messages.Arm(frame_id, layout, schedule.line)
            listen = messages.Listen(frame, window.capture_ns, first, stop, pauses)
            if stop < slots:
                self._collect(answer, messages.Collect(listen), messages.Done, window, length)
                return stop, None
            correction = self.sync.correction(schedule.beams, counts)
            measure = messages.Measure(
                frame_id, layout, schedule.line, send_samples, correction=correction, code=code
            )
            report = self._collect(answer, messages.Collect(listen, measure), messages.Report, window, length)
            return stop, self._checked(report, schedule)

        first, report = 0, None
        while report is None:
            first, report = self.sync.attempt(partial(piece, first))
        # The reference sweep is there to score. Were it to help the tracking, it would have to be counted.
        if index != REFERENCE_ROUND:
            if report.feedback is None or len(report.feedback.evidence) != len(GRID):
                raise AttemptError("malformed-report", "The UE's report says nothing of the carrier offset.")
            self.sync.heard(report.feedback, schedule.beams[report.strongest], max(counts))
        return report

    def sweep(self, trial: int, schedule: Schedule, repeat: int) -> messages.Report:
        code = self._code(trial, REFERENCE_ROUND, repeat)
        return self._probe(trial, REFERENCE_ROUND, schedule, code, False)

    def read_clock(self, side: Side, trial: int) -> ClockReading:
        peer = self.peers.frontend if side == "frontend" else self.peers.ue
        report = self._readings.pop(side, None) or _ask(peer, messages.ReadClock(trial), ClockReport)
        if side == "ue":
            self._history_s = report.history_ns / SECOND_NS
        return report.reading

    def sound(self, trial: int, number: int, beam: int, beacon: Beacon, place: Place) -> Sounding:
        frame_id = (trial, FIRST_BEACON_ROUND - number, next(self._attempts))
        (beam,), ue_beams = self._ends((beam,))
        if ue_beams:
            self._turn_ue(*ue_beams)
        length = beacon.sent + beacon.captured
        offer = messages.OfferBeacon(frame_id, beam, beacon, self._rule(length, 1, beacon.capture_from))
        answer = self._offer(offer)
        window = place(_when(answer))
        collect = messages.Collect(messages.ListenForBeacon(frame_id, beacon, window.capture_ns))
        report = self._collect(answer, collect, messages.BeaconReport, window, length)
        if len(report.energies) != 4 * math.prod(beacon.shape):
            raise AttemptError("malformed-report", "The UE's report does not fit the beacon.")
        energies = np.frombuffer(report.energies, dtype="<f4").astype(np.float64).reshape(beacon.shape)
        return Sounding(energies, complex(*report.centre), report.floor, report.interference)

    def retry(self, step: Callable[[], T]) -> T:
        return self._retry(step)

    def _rule(self, length: int, slots: int, capture_from: int = 0) -> StartRule | None:
        """Lets the front end send at once, if the UE can still capture the frame afterwards."""
        longest_s = length / self._pipeline.waveform.rate_hz + slots * _PAUSE_S
        return self.sync.rule(capture_from) if 2 * longest_s < self._history_s else None

    def _offer(self, offer: messages.Offer | messages.OfferBeacon) -> Sent | ClockReport:
        if offer.rule is None:
            return _ask(self.peers.frontend, offer, ClockReport)
        return _ask(self.peers.frontend, offer, Sent, self._history_s)

    def _collect(
        self,
        answer: Sent | ClockReport,
        collect: messages.Collect,
        kind: type[R],
        window: FrameStart,
        length: int,
    ) -> R:
        """The UE's reply counts only once the front end has confirmed that the whole frame left."""
        frontend, ue = self.peers.frontend, self.peers.ue
        extra_s = 4 * length / self._pipeline.waveform.rate_hz
        if isinstance(answer, ClockReport):
            _ask(ue, collect.capture, messages.Done)
            _ask(frontend, messages.SendAt(collect.capture.frame_id, window.send_ns), messages.Done, extra_s)
        with self._watching_stream():
            ue.send(collect)
        try:
            while isinstance(answer, Sent) and not answer.whole:
                answer = frontend.wait(Sent, extra_s)
        except AttemptError:
            with suppress(AttemptError), self._watching_stream():
                ue.wait(kind, extra_s)
            raise
        with self._watching_stream():
            return ue.wait(kind, extra_s)

    @contextmanager
    def _watching_stream(self) -> Iterator[None]:
        try:
            yield
        except AttemptError:
            self._history_s = 0.0  # the fault may have stopped the UE's stream, which arming starts again
            raise


def _metres_between(position: messages.Position, place: tuple[float, float]) -> float:
    here = position.position
    east, north = geo.to_metres(here, place) if position.geographic else np.subtract(here, place)
    return math.sqrt(east * east + north * north)


def _when(answer: Sent | ClockReport) -> int | ClockReading:
    return answer.start_ns if isinstance(answer, Sent) else answer.reading


def _ask(peer: Peer, request: messages.Request, kind: type[R], extra_s: float = 0.0) -> R:
    peer.send(request)
    return peer.wait(kind, extra_s)
