"""Sweeping the beams again and again, for pointing antennas and setting gains."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.config.waveform import LARGEST_OFFSET
from hil.errors import AttemptError, HilWarning, InputError, RunError, warn
from hil.exact.arrays import Ints
from hil.phy.noise_seen import HARMFUL_DB
from hil.processes.signals import raising_stops
from hil.radio.room_noise import RoomNoise, retuned
from hil.workflows.scope_reading import ScopeReading, read_sweep
from hil.workflows.sounding import Sounder, bench_setup, changed, open_sounder

LONGEST_S = 1800.0
"""A scope that was forgotten stops transmitting after this."""

_REPETITIONS, _HELD_REPETITIONS = 128, 1024
_PERIOD_S = 0.1
_MOST_LOST = 5
_LISTEN_EVERY = 100
"""Sweeps between two captures of the noise alone, each of which holds the sweeps up."""


def scope(
    profile: str | Path | Profile,
    *,
    virtual: bool = False,
    beam: int | None = None,
    ue_beam: int | None = None,
    sweeps: int | None = 1,
    seconds: float = LONGEST_S,
    show: Callable[[ScopeReading], object] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> ScopeReading:
    """Sweep all beams at full power, hand each reading to `show`, and return the last.

    `beam` and `ue_beam` hold that end on one beam. It ends after `sweeps`, or after `seconds` if that comes
    first or `sweeps` is None. However it ends, the transmitter is turned off.
    """
    if sweeps is not None and sweeps < 1:
        raise InputError(f"--sweeps is {sweeps}. Give 1 or more.")
    if not 0 < seconds < math.inf:
        raise InputError(f"--seconds is {seconds:g}. Give a time above 0.")
    setup = bench_setup(profile, virtual, overrides)
    waveform = setup.pipeline.waveform
    beams = chosen_beams(setup.pipeline.codebook(), beam, ue_beam)
    repetitions = -(-(_REPETITIONS if len(beams) > 1 else _HELD_REPETITIONS) // waveform.subcarriers)
    # An offset that the profile does not expect is to be shown, so the search is as wide as it can be.
    widest_ppm = LARGEST_OFFSET * waveform.rate_hz / waveform.carrier_hz * 1e6
    searching = changed(setup, waveform=waveform.model_copy(update={"max_offset_ppm": widest_ppm}))

    with raising_stops(), open_sounder(searching, allow_clipping=True) as sounder:
        end, done, lost = time.monotonic() + seconds, 0, 0
        noise = None
        while True:
            if done % _LISTEN_EVERY == 0 and not lost:
                noise = _room_noise(sounder, setup)
            due = time.monotonic() + _PERIOD_S
            try:
                soundings = list(sounder.sound(beams, repetitions))
            except AttemptError as error:
                lost += 1
                if lost == _MOST_LOST:
                    raise RunError(f"{lost} sweeps in a row were lost. {error}") from error
                warnings.warn(f"A sweep was lost ({error.cause}).", HilWarning, stacklevel=1)
                continue
            done, lost = done + 1, 0
            reading = read_sweep(done, soundings, setup, noise)
            if show is not None:
                show(reading)
            if reading.sweep == sweeps or time.monotonic() >= end:
                return reading
            time.sleep(max(due - time.monotonic(), 0))


def _room_noise(sounder: Sounder, setup: Setup) -> RoomNoise | None:
    assert setup.profile is not None
    try:
        survey = sounder.listen(setup.profile.model_copy(update={"waveform": setup.pipeline.waveform}))
    except AttemptError as error:
        warn(f"The scope could not listen for interference ({error.cause}).")
        return None
    shift_hz = survey.clear_shift_hz() if survey.noise.plain_cost_db >= HARMFUL_DB else None
    return replace(survey.noise, clear_settings=retuned(setup.profile, shift_hz) if shift_hz else {})


def chosen_beams(codebook: Codebook, beam: int | None, ue_beam: int | None) -> Ints:
    if ue_beam is not None and codebook.ue is None:
        raise InputError("--ue-beam holds the UE's array, and the profile has no `ue_array`. Use --beam.")
    numbers = np.arange(codebook.beams)
    wanted = np.ones(codebook.beams, bool)
    for flag, held, beams in zip(
        ("--beam", "--ue-beam"), (beam, ue_beam), codebook.split(numbers), strict=True
    ):
        if held is not None:
            if not isinstance(held, Integral) or not 0 <= int(held) <= beams.max():
                raise InputError(f"{flag} is {held}, and that array has beams 0 to {beams.max()}.")
            wanted &= beams == held
    return numbers[wanted]
