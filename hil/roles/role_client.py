"""The controller's use of the other two roles: one step of an alignment at a time, with bounded retries."""

import itertools
import math
import secrets
import struct
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from msgspec import structs

from hil.config.setup import Setup
from hil.errors import AttemptError, LinkError, RunError
from hil.link import messages
from hil.link.peers import Peers
from hil.phy.modem import Modem
from hil.phy.scrambling import code_number
from hil.phy.sync.synchroniser import Synchroniser
from hil.policies.interface import Schedule
from hil.radio.interfaces import REFERENCE_ROUND, RESEND_STEP

T = TypeVar("T")

_REJOINS = 50


class RoleClient:
    sync: Synchroniser | None = None
    """What keeps the two ends in step, where frames have no preamble to do it."""
    instant: int | None = None
    """Where a simulated scene moves: the instant of the trial at hand, by which its world is drawn."""
    _since_ns = 0

    def __init__(
        self, setup: Setup, peers: Peers, *, needs_arming: bool, ue_follows_slots: bool = False
    ) -> None:
        self.peers = peers
        self.modem = Modem(setup.pipeline.waveform)
        self.retries = 0
        """Repeated steps so far."""
        self.hidden: list[messages.Report] = []
        """Of the frames that the latest round sent before the one that it returned."""
        self._pipeline = setup.pipeline
        self._codebook = setup.pipeline.codebook()
        self._needs_arming, self._ue_follows_slots = needs_arming, ue_follows_slots
        self._locate_s = setup.positions.wait_s if setup.positions else 0.0
        if setup.virtual and setup.profile:
            self._locate_s = setup.profile.positions.sensor_wait_s
        self._on_radios = setup.profile is not None and setup.backend != "sim" and not setup.virtual
        self._attempts = itertools.count(secrets.randbits(48))

    def persist(self, steps: Callable[[], T]) -> T:
        """Take the steps, from their start again whenever a role has to rejoin."""
        deadline, rejoins = math.inf, 0
        while True:
            try:
                return steps()
            except LinkError as error:
                deadline = min(deadline, time.monotonic() + self._pipeline.link.wait_s)
                if rejoins == _REJOINS or time.monotonic() > deadline:
                    raise RunError(f"{error} Joining again did not help, in {rejoins} tries.") from error
                rejoins += 1
                self.retries += 1
                self.peers.join(after=error)

    def _retry(self, step: Callable[[], T]) -> T:
        left = self._pipeline.recovery.attempts
        while True:
            try:
                return step()
            except AttemptError as error:
                self.peers.faults[error.cause] += 1
                left -= 1
                if not left:
                    raise
                self.retries += 1

    def move_scene(self, trial: int, instant: int, since_ns: int) -> None:
        self.instant, self._since_ns = instant, since_ns
        self.peers.ue.send(messages.SceneTime(trial, instant, since_ns))
        self.peers.ue.wait(messages.Done)

    def _pass_frame(self, trial: int, schedule: Schedule, cost_s: float = 0.0) -> None:
        """Between frames that the grid counts together, a moving scene moves on too."""
        if self.instant is not None:
            frame_s = self.modem.length(schedule.repetitions) / self._pipeline.waveform.rate_hz
            self.move_scene(trial, self.instant, self._since_ns + round(1e9 * (frame_s + cost_s)))

    def locate(self, trial: int) -> messages.Position:
        return self._locate(messages.Locate(trial))

    def _locate(self, request: messages.Locate) -> messages.Position:
        def step() -> messages.Position:
            self.peers.ue.send(request)
            return self.peers.ue.wait(messages.Position, self._locate_s)

        return self._retry(step)

    def probe(
        self, trial: int, index: int, schedule: Schedule, *, send_samples: messages.SamplesWanted = False
    ) -> messages.Report:
        """Send one round, and return what the UE made of it."""
        report = self._probe_round(trial, index, schedule, send_samples, 0)
        self.hidden = []
        for resends in range(1, self._pipeline.recovery.attempts):
            if report.locked or not report.slot_noise:
                break
            # No preamble was found, and a burst may have hidden it.
            self.peers.faults["interference"] += 1
            self.retries += 1
            self.hidden.append(report)
            self._pass_frame(trial, schedule, self._pipeline.round_cost_s)
            report = self._probe_round(trial, index, schedule, send_samples, 0, resends)
        return report

    def _probe_round(
        self,
        trial: int,
        index: int,
        schedule: Schedule,
        send_samples: messages.SamplesWanted,
        repeat: int,
        resends: int = 0,
    ) -> messages.Report:
        frontend, ue = self.peers.frontend, self.peers.ue
        layout = None if schedule.line else schedule.repetitions
        self.modem.length(schedule.repetitions)  # which refuses a frame that is too long
        beams, ue_beams = self._ends(schedule.beams)
        # A UE that searches for its slots cannot know when they change, so it turns between bursts.
        in_parts = bool(ue_beams) and not self._ue_follows_slots

        def step() -> messages.Report:
            frame_id = (trial, index, next(self._attempts) + resends * RESEND_STEP)
            code = self._code(trial, index, repeat)
            followed = () if in_parts else ue_beams
            measure = messages.Measure(
                frame_id, layout, schedule.line, send_samples, ue_beams=followed, code=code
            )
            if not (self._needs_arming or in_parts):
                frontend.send(messages.Transmit(frame_id, beams, schedule.repetitions, None, True, code))
                ue.send(measure)
                return self._checked(ue.poll(messages.Report) or self._overdue_report(schedule), schedule)
            extra_s = self._extra_s(schedule)
            ue.send(messages.Arm(frame_id, layout, schedule.line, ue_beams=followed, code=code))
            ue.wait(messages.Done)
            for part in same_beam_runs(ue_beams) if in_parts else [None]:
                if part is not None:
                    self._turn_ue(ue_beams[part[0]])
                frontend.send(messages.Transmit(frame_id, beams, schedule.repetitions, part, code=code))
                sent = frontend.wait(messages.Done, extra_s)
            ue.send(structs.replace(measure, pauses=sent.pauses))
            return self._checked(ue.wait(messages.Report, extra_s), schedule)

        return self._retry(step)

    def _code(self, trial: int, index: int, repeat: int = 0) -> int:
        """The number of a frame's scrambling code. `repeat` counts the sweeps of one reference.

        Simulated air must repeat exactly in a retried or resumed trial, and never holds an earlier attempt.
        On radios each attempt has a code of its own, which no other run shares.
        """
        if not self._pipeline.waveform.scramble:
            return 0
        return code_number(trial, index, repeat, next(self._attempts) if self._on_radios else 0)

    def _overdue_report(self, schedule: Schedule) -> messages.Report:
        """The UE may be waiting for a frame that never left, so the front end is asked first."""
        extra_s = self._extra_s(schedule)
        self.peers.frontend.repeat()
        self.peers.frontend.wait(messages.Done, extra_s)
        return self.peers.ue.wait(messages.Report, extra_s)

    def _extra_s(self, schedule: Schedule) -> float:
        return 4 * self.modem.length(schedule.repetitions) / self._pipeline.waveform.rate_hz

    def _ends(self, numbers: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The base station's beams, and the UE's, of which it has none without an array."""
        if self._codebook.ue is None:
            return numbers, ()
        ue_beams, beams = zip(
            *(divmod(pair, self._codebook.base_station.beams) for pair in numbers), strict=True
        )
        return beams, ue_beams

    def _turn_ue(self, beam: int) -> None:
        """Returns once its array has settled."""
        self.peers.ue.send(messages.Hold(beam))
        self.peers.ue.wait(messages.Done)

    def _checked(self, report: messages.Report, schedule: Schedule) -> messages.Report:
        slots = len(schedule.beams)
        if len(report.averages) != 16 * slots * self.modem.layout.subcarriers or report.strongest >= slots:
            raise AttemptError("malformed-report", "The UE's report does not fit the schedule.")
        if not math.isfinite(sum(struct.unpack(f"<{len(report.averages) // 8}d", report.averages))):
            raise AttemptError("malformed-report", "The UE's report holds averages that are not numbers.")
        if len(report.slot_noise) not in (0, slots):
            raise AttemptError("malformed-report", "The noise in the UE's report does not fit the schedule.")
        return report

    def hold(self, beam: int) -> None:
        (own,), ue_beams = self._ends((beam,))

        def step() -> None:
            self.peers.frontend.send(messages.Hold(own))
            if ue_beams:
                self._turn_ue(*ue_beams)
            self.peers.frontend.wait(messages.Done)

        self._retry(step)

    def sweep(self, trial: int, schedule: Schedule, repeat: int) -> messages.Report:
        """One full-power frame. `repeat` counts those of one reference."""
        report = self._probe_round(trial, REFERENCE_ROUND, schedule, False, repeat)
        self._pass_frame(trial, schedule)
        return report


def same_beam_runs(beams: Sequence[int]) -> list[tuple[int, int]]:
    """The first slot of each run on one beam, and the slot after its last."""
    changes = [slot for slot in range(1, len(beams)) if beams[slot] != beams[slot - 1]]
    return list(itertools.pairwise([0, *changes, len(beams)]))
