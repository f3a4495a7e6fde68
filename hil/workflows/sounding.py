"""Both ends of a bench in this process, measuring beams at full power. Calibration and the scope use it."""

import itertools
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.pipeline import Pipeline
from hil.config.positions import PositionSettings
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.exact.arrays import Bools, Floats, Ints, Samples
from hil.experiment.resolution import resolve
from hil.phy.frame import Reception
from hil.phy.modem import Modem
from hil.radio.backends import open_backend
from hil.radio.clock import Clock
from hil.radio.interfaces import FrameId, RxDevices, TxDevices
from hil.radio.measurements import TIMEOUT_S, virtual_snr_db, with_retries
from hil.radio.room_noise import NoiseSurvey, clock_of, listen

_SLOTS = 32
"""In one frame, so that a slow array does not outlast the capture."""
_ATTEMPTS = 4
_MOSTLY_HIDDEN = 2.0
"""A slot's noise over the usual."""


def bench_setup(profile: str | Path | Profile, virtual: bool, overrides: Mapping[str, Any] | None) -> Setup:
    """A profile with no experiment on it. Its keys may be given with or without `profile.`."""
    own = Profile.model_fields.keys() - Pipeline.model_fields.keys()
    given = {
        "profile." * (key.partition(".")[0] in own) + key: value for key, value in (overrides or {}).items()
    }
    setup = resolve(
        Pipeline.model_validate({}), backend="soapy", profile=profile, virtual=virtual, overrides=given
    )
    waveform = setup.pipeline.waveform
    if waveform.scheduled:  # there is no controller to name the times, and any bench can send bursts
        setup = changed(
            setup, waveform=waveform.model_copy(update={"sync": "bursts", "coherent_rounds": False})
        )
    if "snr_db" in given:
        return setup
    assert setup.profile is not None
    return changed(setup, snr_db=virtual_snr_db(setup.profile.virtual, waveform))


def changed(setup: Setup, **keys: Any) -> Setup:
    """With these keys of the pipeline replaced."""
    return setup.model_copy(update={"pipeline": setup.pipeline.model_copy(update=keys)})


@dataclass(frozen=True)
class HeardBeams:
    """One capture."""

    beams: Ints
    powers: Floats
    """Of each beam's pilots over the converter's full scale, with the noise taken off."""
    heard: Bools
    """Whether each beam's slot was found. One that was not has the power at which it would just be missed."""
    noise: float
    """On the scale of `powers`, the noise of one pilot."""
    samples: Samples
    reception: Reception


class Sounder:
    """Measures the received power of beams. A capture that clips is an error, unless `allow_clipping`."""

    def __init__(
        self, setup: Setup, frontend: TxDevices, ue: RxDevices, clock: Clock, *, allow_clipping: bool
    ) -> None:
        self._clock = clock
        self._frontend, self._ue, self._allow_clipping = frontend, ue, allow_clipping
        self._codebook = setup.pipeline.codebook()
        self.modem = Modem(setup.pipeline.waveform)
        self._frames = itertools.count()

    def sound(self, beams: Ints, repetitions: int, place: int = 0) -> Iterator[HeardBeams]:
        """The UE keeps one beam in each capture. `place` is the row of `places`, for a virtual bench."""
        ue_beams = self._codebook.split(beams)[1]
        for run in np.split(beams, np.flatnonzero(np.diff(ue_beams)) + 1):
            for start in range(0, len(run), _SLOTS):
                yield self._capture_with_retries(run[start : start + _SLOTS], repetitions, place)

    def rest(self) -> None:
        self._frontend.transmitter.stop()

    def listen(self, profile: Profile) -> NoiseSurvey:
        """To the noise alone, with the transmitter off. The costs are those of the profile's waveform."""
        self.rest()
        return listen(self._ue.receiver, self._clock, profile)

    def _capture_with_retries(self, beams: Ints, repetitions: int, place: int) -> HeardBeams:
        """Beams whose slots were mostly hidden by bursts are sounded again."""

        def capture(some: Ints) -> tuple[HeardBeams, Floats]:
            found = with_retries(lambda _: self._capture(some, repetitions, place), _ATTEMPTS)
            noise = found.reception.slot_noise
            return found, np.ones(len(some)) if noise is None else noise.copy()

        first, slot_noise = capture(beams)
        for _ in range(_ATTEMPTS):
            (hidden,) = np.nonzero(slot_noise > _MOSTLY_HIDDEN)
            if not len(hidden):
                break
            again, noise = capture(beams[hidden])
            better = noise < slot_noise[hidden]
            at = hidden[better]
            first.powers[at], first.heard[at], slot_noise[at] = (
                again.powers[better],
                again.heard[better],
                noise[better],
            )
        first.heard[slot_noise > repetitions * _MOSTLY_HIDDEN] = False
        return first

    def _capture(self, beams: Ints, repetitions: int, place: int) -> HeardBeams:
        modem, counts, number = self.modem, [repetitions] * len(beams), next(self._frames)
        frame, frame_id = modem.frame(counts, full_power=True, code=number), FrameId(place, number, number)
        sent, ue_beams = self._codebook.split(beams)
        if self._ue.steerer is not None:
            self._ue.steerer.select(int(ue_beams[0]))
        self._ue.receiver.arm(frame_id, len(frame.samples))
        pauses = self._frontend.transmitter.send(frame_id, frame, sent.tolist()) or ()
        samples = self._ue.receiver.collect(TIMEOUT_S)
        # Scaled below the clip level, the samples pass the modem's check.
        scale = modem.waveform.clip_level / 2 if self._allow_clipping else 1.0
        reception = modem.receive(
            samples * np.float32(scale), counts, full_power=True, pauses=pauses, code=number
        )

        unit = modem.layout.subcarriers / scale**2
        noise = reception.noise_power * unit
        powers = (np.abs(reception.averages) ** 2).mean(axis=1) * unit
        heard = np.array([length > 0 for _, length in reception.spans])
        missed = noise * 10 ** ((modem.weakest_snr_db + modem.waveform.pilot_backoff_db - 3) / 10)
        floor = noise / repetitions * (1.0 if reception.slot_noise is None else reception.slot_noise)
        powers = np.where(heard, np.maximum(powers - floor, noise / repetitions), missed)
        return HeardBeams(beams, powers, heard, noise, samples, reception)


@contextmanager
def prepared_backend(setup: Setup, places: tuple[str, Floats] | None = None) -> Iterator[Any]:
    """With no device open yet. Nobody is asked where the UE is.

    `places` names a side, and where its array will see the other end. A virtual bench is set up so.
    """
    assert setup.profile is not None
    profile = setup.profile.model_copy(update={"positions": PositionSettings.model_validate({})})
    with tempfile.TemporaryDirectory(prefix="hil-") as scratch:
        backend: Any = open_backend(setup.model_copy(update={"profile": profile, "scratch": scratch}))
        if setup.virtual and places is not None:
            backend.places = places
        backend.prepare()
        yield backend


@contextmanager
def open_sounder(
    setup: Setup, *, allow_clipping: bool = False, places: tuple[str, Floats] | None = None
) -> Iterator[Sounder]:
    """Leaving it turns the transmitter off."""
    with prepared_backend(setup, places) as backend, ExitStack() as stack:
        frontend, ue = stack.enter_context(backend.frontend(None)), stack.enter_context(backend.ue(None))
        stack.callback(frontend.transmitter.stop)  # before the receiver closes, which may take a while
        yield Sounder(setup, frontend, ue, clock_of(backend), allow_clipping=allow_clipping)
