"""Runs the checks of the steering on both ends of an open bench."""

from collections.abc import Iterator, Mapping
from typing import Any

from hil.config.pipeline import Pipeline
from hil.config.waveform import Waveform
from hil.radio.findings import Finding
from hil.radio.interfaces import RxDevices, TxDevices
from hil.radio.steering.wired import WiredMethod
from hil.radio.steering_checks import switching
from hil.radio.steering_checks.control_lines import check_lines
from hil.radio.steering_checks.link import RawLink
from hil.radio.steering_checks.tone_power import Powers

BLIND_SPOTS = Finding(
    "blind spots",
    "ok",
    "received power cannot show at which level a line is stuck, a contact that fails only now and then, "
    "crossed wires on a channel with several paths, or a table whose beams are all shifted or mirrored",
)


class SteeringChecks:
    """What one check learns of the beams serves the next, also after the bench has been opened again."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self.best_pair = (0, 0)
        """The base station's beam and the UE's."""
        self.mirrored = self.bursty = False
        """As in `RawLink`."""
        self._powers: Powers | None = None
        """Of the base station's beams, until their switching has been timed."""

    def lines(self, frontend: TxDevices, ue: RxDevices) -> Iterator[Finding]:
        """Of each array that is steered by pins. The UE is left on its best beam."""
        link = RawLink(frontend.transmitter, ue.receiver, self._pipeline.waveform, self.mirrored, self.bursty)
        ue_method = getattr(ue.steerer, "method", None)
        if isinstance(frontend.steerer, WiredMethod):
            finding, self._powers = check_lines(link, frontend.steerer, self._pipeline.array.codebook())
            yield finding
        if isinstance(ue_method, WiredMethod):
            assert self._pipeline.ue_array is not None and ue.steerer is not None
            yield check_lines(link, ue_method, self._pipeline.ue_array.codebook(), self.best_pair[0]).finding
            ue.steerer.select(self.best_pair[1])
        if any(isinstance(method, WiredMethod) for method in (frontend.steerer, ue_method)):
            yield BLIND_SPOTS

    def switching(self, frontend: TxDevices, ue: RxDevices, facts: Mapping[str, Any]) -> Iterator[Finding]:
        """`facts` are the front end's. Nothing if the bench must first be opened with `timing_waveform`."""
        method, capabilities = frontend.steerer, facts["capabilities"]
        if self._powers is None or not isinstance(method, WiredMethod):
            return
        if capabilities["timed_gpio"] and not method.task.within_frame:
            return
        powers, self._powers = self._powers, None
        link = RawLink(frontend.transmitter, ue.receiver, method.task.waveform, self.mirrored, self.bursty)
        if ue.steerer is not None:
            ue.steerer.select(self.best_pair[1])
        if method.task.within_frame:
            in_use = method.task.waveform == self._pipeline.waveform
            yield switching.check_timed(link, method, powers, capabilities["queue_depth"], in_use=in_use)
        else:
            yield switching.check_untimed(link, method, powers)

    @property
    def timing_waveform(self) -> Waveform | None:
        """One that changes beams within a frame, if the switching is still to be timed."""
        if self._powers is None:
            return None
        # Only `beacon` allows that beside a UE that has an array. No frame is sent with this long guard.
        sync = "preamble" if self._pipeline.ue_array is None else "beacon"
        return self._pipeline.waveform.model_copy(
            update={"sync": sync, "guard_s": 1.0, "coherent_rounds": False}
        )
