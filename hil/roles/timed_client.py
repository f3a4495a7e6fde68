"""The controller's calls with `sync: timed` or `beacon`, in which it names the time of every frame."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from hil.config.setup import Setup
from hil.errors import AttemptError
from hil.link import messages
from hil.link.client import R
from hil.link.peers import Peer, Peers
from hil.phy.sync.readings import ClockReading, Side
from hil.phy.sync.sounding import Beacon, Sounding
from hil.phy.sync.synchroniser import Synchroniser
from hil.phy.sync.timetable import FrameStart
from hil.phy.sync.window import GRID
from hil.policies.interface import Schedule
from hil.radio.interfaces import REFERENCE_ROUND, Backend
from hil.radio.timing import FIRST_BEACON_ROUND
from hil.roles.role_client import RoleClient, same_beam_runs

T = TypeVar("T")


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
        self.sync = Synchroniser(
            pipeline.waveform,
            self,
            snr_db=pipeline.snr_db,
            budget=pipeline.budget,
            tries=pipeline.recovery.failed_in_a_row,
        )

    def probe(
        self, trial: int, index: int, schedule: Schedule, *, send_samples: messages.SamplesWanted = False
    ) -> messages.Report:
        return self._probe(trial, index, schedule, self._code(trial, index), send_samples)

    def _probe(
        self, trial: int, index: int, schedule: Schedule, code: int, send_samples: messages.SamplesWanted
    ) -> messages.Report:
        frontend, ue, slots = self.peers.frontend, self.peers.ue, len(schedule.beams)
        layout = None if schedule.line else schedule.repetitions
        beams, ue_beams = self._ends(schedule.beams)

        def piece(first: int) -> tuple[int, messages.Report | None]:
            frame_id = (trial, index, next(self._attempts))
            turns_at = None
            if ue_beams:  # before the clock is read, so that a slow array cannot make the frame late
                self._turn_ue(ue_beams[first])
                turns_at = first + same_beam_runs(ue_beams[first:])[0][1]
            offer = messages.Offer(frame_id, beams, schedule.repetitions, first, turns_at, code)
            ready = _ask(frontend, offer, messages.ClockReport)
            stop = min(first + ready.slots, slots)
            length = self.modem.layout.span(schedule.repetitions, first, stop)
            window = self.sync.window(ready.reading, length)
            listen = messages.Listen(
                messages.Arm(frame_id, layout, schedule.line), window.capture_ns, first, stop
            )
            extra_s = self._send(listen, window, length)
            if stop < slots:
                _ask(ue, messages.Collect(frame_id), messages.Done, extra_s)
                return stop, None
            correction = self.sync.correction()
            measure = messages.Measure(
                frame_id, layout, schedule.line, send_samples, correction=correction, code=code
            )
            return stop, self._checked(_ask(ue, measure, messages.Report, extra_s), schedule)

        first, report = 0, None
        while report is None:
            first, report = self.sync.attempt(partial(piece, first))
        # The reference sweep is there to score. Were it to help the tracking, it would have to be counted.
        if index != REFERENCE_ROUND:
            if report.feedback is None or len(report.feedback.evidence) != len(GRID):
                raise AttemptError("malformed-report", "The UE's report says nothing of the carrier offset.")
            self.sync.heard(report.feedback)
        return report

    def sweep(self, trial: int, schedule: Schedule, repeat: int) -> messages.Report:
        code = self._code(trial, REFERENCE_ROUND, repeat)
        return self._probe(trial, REFERENCE_ROUND, schedule, code, False)

    def read_clock(self, side: Side, trial: int) -> ClockReading:
        peer = self.peers.frontend if side == "frontend" else self.peers.ue
        return _ask(peer, messages.ReadClock(trial), messages.ClockReport).reading

    def sound(
        self, trial: int, number: int, beam: int, beacon: Beacon, place: Callable[[ClockReading], FrameStart]
    ) -> Sounding:
        frame_id = (trial, FIRST_BEACON_ROUND - number, next(self._attempts))
        (beam,), ue_beams = self._ends((beam,))
        if ue_beams:
            self._turn_ue(*ue_beams)
        ready = _ask(self.peers.frontend, messages.OfferBeacon(frame_id, beam, beacon), messages.ClockReport)
        window = place(ready.reading)
        listen = messages.ListenForBeacon(frame_id, beacon, window.capture_ns)
        extra_s = self._send(listen, window, beacon.sent + beacon.captured)
        report = _ask(self.peers.ue, messages.Collect(frame_id), messages.BeaconReport, extra_s)
        if len(report.energies) != 4 * math.prod(beacon.shape):
            raise AttemptError("malformed-report", "The UE's report does not fit the beacon.")
        energies = np.frombuffer(report.energies, dtype="<f4").astype(np.float64).reshape(beacon.shape)
        return Sounding(energies, complex(*report.centre), report.floor, report.interference)

    def retry(self, step: Callable[[], T]) -> T:
        return self._retry(step)

    def _send(
        self, listen: messages.Listen | messages.ListenForBeacon, window: FrameStart, length: int
    ) -> float:
        """Arm the UE and send what was offered. Returns the time to allow for a frame this long."""
        extra_s = 4 * length / self._pipeline.waveform.rate_hz
        _ask(self.peers.ue, listen, messages.Done)
        _ask(self.peers.frontend, messages.SendAt(listen.frame_id, window.send_ns), messages.Done, extra_s)
        return extra_s


def _ask(peer: Peer, request: messages.Request, kind: type[R], extra_s: float = 0.0) -> R:
    peer.send(request)
    return peer.wait(kind, extra_s)
