"""Steering at the UE. It uses the front end's methods, but only ever between two transmissions."""

from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.steering import Steering
from hil.errors import InputError
from hil.radio.clock import Clock, to_ns
from hil.radio.steering.fixed import FixedBeam
from hil.radio.steering.method import Method, Task
from hil.radio.steering.registry import Methods, make_method


def make_ue_method(pipeline: Pipeline, profile: Profile, wide: bool, methods: Methods) -> Method | None:
    """Checked, and not yet open. None if the UE has no array."""
    codebook, settings = pipeline.codebook(wide).ue, profile.ue_steering
    if codebook is None:
        if settings is not None:
            raise InputError("The profile has ue_steering, but ue_array is not set. Describe the UE's array.")
        return None
    assert profile.ue is not None
    task = Task(codebook, pipeline.waveform, len(profile.ue.used_channels), timed_gpio=False, side="ue")
    if settings is None:
        settings = Steering.model_validate({})
        if not FixedBeam.suits(settings, task):
            raise InputError(
                f"ue_array has {codebook.beams} beams, and the profile does not say how the UE selects them. "
                "Add ue_steering, which takes the keys of `steering`; the profile usrp-pairs has an example."
            )
    if pipeline.waveform.sync == "preamble" and codebook.size > 1:
        raise InputError(
            "With `waveform.sync: preamble` the UE finds the slots only after the frame, too late to turn "
            "its array for them. Set it to `bursts`, `timed` or `beacon`."
        )
    if settings.loopback_channel is not None or settings.offset_s:
        key = "offset_s" if settings.offset_s else "loopback_channel"
        raise InputError(f"ue_steering.{key} means nothing at the receiving end. Remove it.")
    shared = set(settings.used_pins) & set(profile.steering.used_pins)
    if profile.ue.device is None and settings.bank == profile.steering.bank and shared:
        raise InputError(
            f"One radio steers both arrays, and pin {min(shared)} of {settings.bank} is in both `steering` "
            "and ue_steering. Give each array pins of its own."
        )
    return make_method(settings, task, methods)


class UeSteerer:
    """An open method as the UE's `Steerer`. A burst may arrive until `tail_s` after it was sent."""

    def __init__(self, method: Method, clock: Clock, tail_s: float) -> None:
        self.method, self._clock = method, clock
        # A capture at a named time has ended before the next beam is asked for.
        self._tail_ns = 0 if method.task.waveform.scheduled else to_ns(tail_s)

    def select(self, beam: int) -> None:
        self._clock.sleep_ns(self._tail_ns)
        self.method.begin()  # so that one lost command does not last
        self.method.select(beam)
