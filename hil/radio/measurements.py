"""What `hil doctor` measures on an open bench: the noise floor, the link and the carrier offset."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.profile import VirtualBench
from hil.config.waveform import LARGEST_OFFSET, Waveform
from hil.errors import AttemptError
from hil.exact.arrays import Floats
from hil.method.detector import comparable
from hil.phy.cleaning.bursts import find_bursts
from hil.phy.cleaning.floor import floor_power
from hil.phy.frame import Reception, against_noise
from hil.phy.layout import FrameLayout
from hil.phy.modem import Modem
from hil.radio.findings import Finding
from hil.radio.interfaces import REFERENCE_ROUND, FrameId, Receiver, Steerer, Transmitter

T = TypeVar("T")

TIMEOUT_S = 10.0
_ATTEMPTS = 3
_NOISE_CAPTURES = 8
_QUIETEST_DBFS, _LOUDEST_DBFS = -90.0, -25.0
_ABOVE_FLOOR_DB = 1.0
"""A mean power that is nearer than this to the floor is the better estimate of it."""
_REPETITIONS = 64
SHARED_REFERENCE_HZ = 50.0
"""A measured carrier offset up to this is taken for none."""
_BACKOFF_TOLERANCE_DB = 1.0
"""About three standard deviations of the difference between two measurements of the SNR."""


def virtual_snr_db(bench: VirtualBench, waveform: Waveform) -> float:
    """Of a run's pilot on a virtual bench with a fixed link: it falls with the back-off, as on a real one."""
    samples = FrameLayout.of(waveform).symbol / waveform.subcarriers
    return bench.link_snr_db + _db(samples / 4) - waveform.pilot_backoff_db


def noise_floor(receiver: Receiver) -> Finding:
    """Nothing is sent."""

    def listen(attempt: int) -> np.ndarray:
        receiver.arm(FrameId(0, 0, attempt), 0)
        return receiver.collect(TIMEOUT_S)

    check = "ue noise floor"
    try:
        samples = np.concatenate([with_retries(listen) for _ in range(_NOISE_CAPTURES)]).astype(np.complex128)
    except AttemptError as error:
        return Finding(check, "failed", f"No capture came through whole ({error.cause}).", str(error))
    power = float(samples.var())
    if not power > 0:
        return Finding(check, "failed", "The samples hold no noise at all.", "Raise ue.gain_db.")
    centred, noise_dbfs, interference = samples - samples.mean(), _db(power), ""
    floor_dbfs = _db(floor_power(centred, find_bursts(np.abs(centred) ** 2).weights))
    if floor_dbfs < noise_dbfs - _ABOVE_FLOOR_DB:
        noise_dbfs, interference = floor_dbfs, f" ({noise_dbfs:.1f} dBFS with interference)"
    offset_dbfs = _db(abs(samples.mean()) ** 2)
    detail = f"{noise_dbfs:.1f} dBFS{interference}, with a DC offset of {offset_dbfs:.1f} dBFS"
    if _db(power) > _LOUDEST_DBFS:  # interference takes up the converter's range too
        remedy = "Little room is left for the preamble. Lower ue.gain_db, or look for an interferer."
        return Finding(check, "warning", detail, remedy)
    if noise_dbfs < _QUIETEST_DBFS:
        return Finding(check, "warning", detail, "Weak pilots may be rounded away. Raise ue.gain_db.")
    return Finding(check, "ok", detail)


def link(
    transmitter: Transmitter, receiver: Receiver, waveform: Waveform, beams: int, snr_db: float
) -> list[Finding]:
    """Sweeps every beam once at full power, searching the widest offset that the sample rate allows."""
    reach_hz = waveform.rate_hz / 8
    try:
        reception = _sweep(transmitter, receiver, waveform, range(beams))
    except AttemptError as error:
        return [Finding("link", "failed", f"No sweep came through whole ({error.cause}).", str(error))]
    if not reception.locked:
        remedy = (
            "Check the converters' power and oscillators, the antennas, both frequency_hz and both gain_db. "
            f"An offset beyond {reach_hz / 1e3:g} kHz looks the same: share a reference, or raise "
            "waveform.rate_hz."
        )
        return [Finding("link", "failed", "The UE heard nothing on any beam.", remedy)]
    return [
        strength(_powers(reception), _REPETITIONS, waveform, snr_db),
        carrier_offset(reception.offset_hz, waveform),
    ]


def ue_beams(
    transmitter: Transmitter, receiver: Receiver, steerer: Steerer, waveform: Waveform, codebook: Codebook
) -> tuple[Finding, tuple[int, int]]:
    """Finds a beam that the UE hears, tries each of its own beams on that, and leaves it on the best.

    It also returns that pair: the base station's beam and the UE's.
    """
    assert codebook.ue is not None
    check, own = "ue beams", range(codebook.ue.beams)
    waveform = waveform.model_copy(update={"sync": "bursts"})  # at full power, and needing no common time

    def heard(ue_beam: int, beams: Sequence[int]) -> Reception:
        steerer.select(ue_beam)
        return _sweep(transmitter, receiver, waveform, beams)

    try:
        sweeps = (heard(ue_beam, range(codebook.base_station.beams)) for ue_beam in own)
        first = next((each for each in sweeps if each.locked), None)
        if first is None:
            return Finding(check, "skipped", "the UE heard nothing on any pair"), (0, 0)
        beam = int(_powers(first).argmax())
        powers = np.concatenate([_powers(heard(ue_beam, [beam])) for ue_beam in own])
        steerer.select(ue_beam := int(powers.argmax()))
    except AttemptError as error:
        return Finding(check, "failed", f"No sweep came through whole ({error.cause}).", str(error)), (0, 0)
    found = strength(powers, _REPETITIONS, waveform, math.inf)
    detail = f"with the base station on beam {beam}, the UE's {found.detail}"
    return replace(found, check=check, detail=detail), (beam, ue_beam)


def _sweep(
    transmitter: Transmitter, receiver: Receiver, waveform: Waveform, beams: Sequence[int]
) -> Reception:
    reach_ppm = waveform.rate_hz / 8 / waveform.carrier_hz * 1e6
    modem = Modem(waveform.model_copy(update={"max_offset_ppm": reach_ppm}))
    repetitions = [_REPETITIONS] * len(beams)

    def sweep(attempt: int) -> Reception:
        frame_id = FrameId(0, REFERENCE_ROUND, attempt)
        frame = modem.frame(repetitions, full_power=True, code=attempt)
        receiver.arm(frame_id, len(frame.samples))
        pauses = transmitter.send(frame_id, frame, beams) or ()
        return modem.receive(
            receiver.collect(TIMEOUT_S), repetitions, full_power=True, pauses=pauses, code=attempt
        )

    try:
        return with_retries(sweep)
    finally:
        transmitter.stop()


def _powers(reception: Reception) -> Floats:
    averages = comparable(against_noise(reception)[0], reception.slot_noise, _REPETITIONS)
    powers: Floats = (np.abs(averages) ** 2).mean(axis=1)
    return powers


def strength(powers: Floats, repetitions: int, waveform: Waveform, snr_db: float) -> Finding:
    """`powers` is the SNR of a full-power pilot on each beam, from this many of them."""
    full_db = _db(float(powers.max()))
    backoff_db = full_db - snr_db
    detail = (
        f"beam {powers.argmax()} is the best; a pilot on it has an SNR of "
        f"{full_db - waveform.pilot_backoff_db:.1f} dB"
    )
    # Alike: the amplitudes span less than 20% of the strongest or 7 standard errors, and all are heard.
    weakest, strongest = np.sqrt([powers.min(), powers.max()])
    error = (2 * repetitions * waveform.subcarriers) ** -0.5  # of each of these amplitudes
    if len(powers) > 1 and strongest - weakest < min(max(0.2 * strongest, 7 * error), weakest):
        remedy = "All beams are equally strong, so the array does not seem to steer. Check its control lines."
        return Finding("link", "warning", detail, remedy)
    if abs(backoff_db - waveform.pilot_backoff_db) <= _BACKOFF_TOLERANCE_DB:
        detail += (
            f" (within {_BACKOFF_TOLERANCE_DB:g} dB of {snr_db:g} dB, so waveform.pilot_backoff_db can stay)"
        )
    elif 0 <= backoff_db <= 60:
        backoff_db = round(backoff_db, 1)
        detail += f" (for {snr_db:g} dB, set waveform.pilot_backoff_db to {backoff_db:.1f})"
        return Finding("link", "ok", detail, settings={"waveform.pilot_backoff_db": backoff_db})
    return Finding("link", "ok", detail)


def carrier_offset(offset_hz: float, waveform: Waveform) -> Finding:
    ppm = offset_hz / waveform.carrier_hz * 1e6
    detail = f"{offset_hz:+.0f} Hz, or {ppm:+.2f} ppm; waveform.max_offset_ppm is {waveform.max_offset_ppm:g}"
    remedy = (
        f"Raise waveform.max_offset_ppm above {abs(ppm):.2f}, or give radios and converters one reference."
    )
    # With room to drift, as far as the sample rate allows.
    widest_ppm = math.floor(10 * LARGEST_OFFSET * waveform.rate_hz / waveform.carrier_hz * 1e6) / 10
    wanted_ppm = min(math.ceil(15 * abs(ppm)) / 10, widest_ppm)
    settings = (
        {"waveform.max_offset_ppm": wanted_ppm} if wanted_ppm > max(abs(ppm), waveform.max_offset_ppm) else {}
    )
    if abs(offset_hz) > max(waveform.max_offset_hz, SHARED_REFERENCE_HZ):
        return Finding("carrier offset", "failed", detail, remedy, settings)
    if 0 < 0.8 * waveform.max_offset_hz < abs(offset_hz):
        return Finding(
            "carrier offset", "warning", detail, f"A little drift would lose it. {remedy}", settings
        )
    return Finding("carrier offset", "ok", detail)


def with_retries(step: Callable[[int], T], attempts: int = _ATTEMPTS) -> T:
    """`step` is given the number of the attempt. The last one's `AttemptError` is raised."""
    for attempt in range(attempts - 1):
        try:
            return step(attempt)
        except AttemptError:
            continue
    return step(attempts - 1)


def _db(power: float) -> float:
    return float(10 * np.log10(max(power, 1e-30)))
