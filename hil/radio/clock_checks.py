"""What `hil doctor` measures with timed frames: a link too weak for a preamble, drift and phase coherence."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from hil.config.waveform import Waveform
from hil.exact.arrays import Complexes, Floats, Samples
from hil.phy.frame import Frame, Reception
from hil.phy.modem import Modem
from hil.phy.sync.readings import ClockReading, Side
from hil.phy.sync.sounding import Beacon, Sounding
from hil.phy.sync.synchroniser import Synchroniser
from hil.phy.sync.timetable import FrameStart
from hil.radio import measurements
from hil.radio.findings import Finding
from hil.radio.interfaces import REFERENCE_ROUND, FrameId
from hil.radio.timing import FIRST_BEACON_ROUND, TimedReceiver, TimedTransmitter

T = TypeVar("T")

_ATTEMPTS = 5
_SWEEP_SAMPLES, _SWEEP_SNR, _MOST_SWEEPS = 2048, 100.0, 8
_CLEAR_SWEEP_SNR = 20.0
"""Summed over all sweeps. Noise alone gives the strongest of 64 beams about 8, and seldom twice that."""
_DRIFT_BEACONS, _DRIFT_STEP_S = 9, 0.25
_FAST_DRIFT_PPB = 10.0
_TONE_SAMPLES, _SHORTEST_SAMPLES = 1 << 19, 64
_LEAST_COHERENT_GAIN = 10**-0.1
"""The share of its power that a coherent sum keeps when it loses 1 dB."""


def keep_time(radios: Mapping[str, Mapping[str, Any]]) -> bool:
    """Whether both ends were found to have hardware time, and the UE's outlasts its stream."""
    frontend, ue = (radios.get(side, {}).get("capabilities", {}) for side in ("frontend", "ue"))
    return bool(
        frontend.get("hardware_time") and ue.get("hardware_time") and not ue.get("time_from_receiver")
    )


def supported_modes(
    radios: Mapping[str, Mapping[str, Any]], sync: str, common_time: bool, ue_steers: bool = False
) -> Finding:
    """`common_time` says that the two ends share a time base, and `ue_steers` that the UE has an array."""
    switches = sync == "preamble" or radios["frontend"].get("capabilities", {}).get("timed_gpio")
    modes, more = ["preamble", "bursts"] if switches and not ue_steers else ["bursts"], ""
    if not keep_time(radios):
        more = "; timed and beacon need hardware time at both ends, and a UE that is no LimeSDR"
    elif common_time:
        modes += ["beacon", "timed"]
    else:
        modes.append("beacon")
        more = "; timed needs a PPS input at both ends"
        if all("external" in facts.get("time_sources", ()) for facts in radios.values()):
            more = "; timed too, once both radios get one 10 MHz and PPS (clock_source, time_source)"
    return Finding("sync", "ok", f"this bench supports {', '.join(modes)}{more}")


class DirectEnds:
    """Both radios in this process. It is the `Ends` of its synchroniser, and sends at full power."""

    def __init__(self, transmitter: TimedTransmitter, receiver: TimedReceiver, waveform: Waveform) -> None:
        self._transmitter, self._receiver = transmitter, receiver
        widest_ppm = waveform.rate_hz / 8 / waveform.carrier_hz * 1e6
        searching = {"pilot_backoff_db": 0, "max_offset_ppm": widest_ppm, "coherent_rounds": False}
        self.modem = Modem(waveform.model_copy(update=searching))
        self.sync = Synchroniser(self.modem.waveform, self, snr_db=-20, budget=1)
        self.sync.restore(0, b"")
        self._attempts, self._codes = itertools.count(), itertools.count()

    def read_clock(self, side: Side, trial: int) -> ClockReading:
        return (self._transmitter if side == "frontend" else self._receiver).read_clock(trial)

    def sound(
        self, trial: int, number: int, beam: int, beacon: Beacon, place: Callable[[ClockReading], FrameStart]
    ) -> Sounding:
        frame = self.modem.beacon(beacon)
        samples = self._exchange(FIRST_BEACON_ROUND - number, frame, beam, beacon.captured, place)
        return self.modem.sound(samples, beacon)

    def retry(self, step: Callable[[], T]) -> T:
        return measurements.with_retries(lambda _: step(), _ATTEMPTS)

    def slot(self, beam: int, pilots: int) -> tuple[Complexes, Reception]:
        """The capture, with any scrambling code taken off its pilots, and what the UE makes of it."""
        modem, code = self.modem, next(self._codes)
        frame = modem.frame([pilots], code=code)
        length = len(frame.samples)

        def step() -> tuple[Complexes, Reception]:
            samples = self._exchange(
                REFERENCE_ROUND, frame, beam, length, lambda r: self.sync.window(r, length)
            )
            reception = modem.receive(samples, [pilots], True, correction=self.sync.correction(), code=code)
            capture, layout = samples - np.complex128(samples.mean()), modem.layout
            if modem.waveform.scramble:
                modem.code(code, [pilots]).remove(capture, np.array([layout.lead]))
            return capture, reception

        return self.sync.attempt(step)

    def _exchange(
        self, index: int, frame: Frame, beam: int, captured: int, place: Callable[[ClockReading], FrameStart]
    ) -> Samples:
        frame_id = FrameId(0, index, next(self._attempts))
        window = place(self._transmitter.read_clock(0))
        self._receiver.arm_at(frame_id, window.capture_ns, captured)
        self._transmitter.send_at(frame_id, frame, [beam], window.send_ns)
        return self._receiver.collect(measurements.TIMEOUT_S)


def weak_link(ends: DirectEnds, waveform: Waveform, beams: int, snr_db: float) -> Iterator[Finding]:
    """Locks as a run does, then sweeps the beams for as long as it takes to tell the best."""
    sync = ends.sync
    sync.prepare(np.ones(beams))
    if waveform.sync == "timed":
        delay_us = sync.lock.lag.value / waveform.rate_hz * 1e6
        yield Finding(
            "time base", "ok", f"both ends count from one pulse; the fixed delay is {delay_us:.1f} us"
        )
    snrs, pilots = _sweep(ends, beams)
    if snrs.max() * pilots * _MOST_SWEEPS < _CLEAR_SWEEP_SNR:
        detail = "no beam stands clear of the noise, so neither the best beam nor its SNR can be told"
        yield Finding("link", "warning", detail, "Raise both gain_db, or clear the path.")
    else:
        yield measurements.strength(snrs, pilots, waveform, snr_db)
    yield measurements.carrier_offset(sync.lock.offset.value, waveform)
    yield from stability(ends, beams, int(snrs.argmax()))


def _sweep(ends: DirectEnds, beams: int) -> tuple[Floats, int]:
    """The SNR of a pilot on each beam, and the pilots in a slot."""
    sync, pilots = ends.sync, max(_SWEEP_SAMPLES // ends.modem.layout.symbol, 1)
    assert sync.detection is not None
    excess, sweeps = np.zeros(beams), 0
    while sweeps < _MOST_SWEEPS and excess.max() < _SWEEP_SNR:
        sweeps += 1
        heard = []
        for beam in range(beams):
            sync.prepare(np.eye(beams)[sync.detection.peak.beam])
            heard.append(ends.slot(beam, pilots)[1])
        # One frame's silence gives the noise only to about 1 dB, so the sweep's frames share their median.
        noise_power = float(np.median([each.noise_power for each in heard]))
        for beam, each in enumerate(heard):
            slot_noise = 1.0 if each.slot_noise is None else float(each.slot_noise[0])
            power = np.mean(np.abs(each.averages) ** 2) / noise_power
            excess[beam] += pilots * power / slot_noise - 1
    return np.maximum(excess, 1e-3) / (pilots * sweeps), pilots


def stability(ends: DirectEnds, beams: int, beam: int | None = None) -> Iterator[Finding]:
    """Tracks the carrier offset for two seconds to fit its drift, then tests coherence on one long slot."""
    sync, waveform = ends.sync, ends.modem.waveform
    if beam is None:
        sync.prepare(np.ones(beams))
        assert sync.detection is not None
        first = sync.detection.peak
        beam = first.beam if first.block_snr > _SWEEP_SNR else int(_sweep(ends, beams)[0].argmax())
    only = np.eye(beams)[beam]
    seen: list[tuple[float, float, float]] = []
    for _ in range(_DRIFT_BEACONS):
        sync.prepare(only)  # with `timed`, this also checks the PPS again
        if sync.check(only, 0) and sync.detection:
            seen.append((sync.lock.at / waveform.rate_hz, sync.detection.offset_hz, sync.detection.lag))
        sync.advance(sync.lock.at + round(_DRIFT_STEP_S * waveform.rate_hz))
    yield _drift(np.array(seen).reshape(-1, 3), waveform)
    sync.prepare(only)
    layout = ends.modem.layout
    each = max(_SHORTEST_SAMPLES // layout.symbol, 1)
    parts = max(_TONE_SAMPLES // (each * layout.symbol), 16)
    samples, reception = ends.slot(beam, parts * each)
    starts = layout.lead + np.arange(parts) * each * layout.symbol
    offset = reception.offset_hz / waveform.rate_hz
    series = ends.modem.pilots.average(samples, starts, np.full(parts, each), offset)
    longest, limited = coherent_parts(series)
    slot_ms = 1e3 * longest * each * layout.symbol / waveform.rate_hz
    detail = f"a slot of {longest * each} pilots ({slot_ms:.3g} ms) loses under 1 dB"
    if not limited:
        yield Finding("coherence", "ok", f"{detail}; no longer one was tried")
    elif longest * each >= 256:
        yield Finding("coherence", "ok", f"{detail}, and one of twice that loses more")
    else:
        remedy = (
            "Shorten the slots with a higher waveform.rate_hz, or give the oscillators a cleaner reference."
        )
        yield Finding("coherence", "warning", f"{detail}, and one of twice that loses more", remedy)


def coherent_parts(series: Complexes) -> tuple[int, bool]:
    """How many consecutive rows of (parts, K) averages sum with under 1 dB of loss, and if twice that fails.

    With the autocorrelation r, a sum of L keeps sum_k (L - |k|) r[k] / (L^2 r[0]) of its power. r[0] is taken
    from lags 1 and 2, so noise adds no bias. A constant carrier offset is removed first.
    """
    count = len(series)
    spectrum = (np.abs(np.fft.fft(series, 8 * count, axis=0)) ** 2).sum(1)
    cycles = np.fft.fftfreq(8 * count)[spectrum.argmax()]
    products = np.fft.ifft(spectrum)[:count] * np.exp(-2j * np.pi * cycles * np.arange(count))
    correlation = products.real / np.arange(count, 0, -1)
    correlation[0] = power = correlation[1:3].mean()
    longest = 1
    while (length := 2 * longest) <= count // 8:
        summed = 2 * correlation[:length] @ np.arange(length, 0, -1) - length * power
        if summed < _LEAST_COHERENT_GAIN * power * length * length:
            return longest, True
        longest = length
    return longest, False


def _drift(seen: Floats, waveform: Waveform) -> Finding:
    """`seen` holds the time, the carrier offset and the lag of each beacon."""
    if len(seen) < _DRIFT_BEACONS // 2:
        detail = f"only {len(seen)} of {_DRIFT_BEACONS} beacons were found where they were expected"
        return Finding("drift", "warning", detail, "Let the radios warm up, or raise waveform.wander_ppb.")
    seconds = seen[:, 0] - seen[:, 0].mean()
    (drift_hz, slip), _ = fit = np.polyfit(seconds, seen[:, 1:], 1)
    scatter_hz = np.std(seen[:, 1] - np.polyval(fit[:, 0], seconds), ddof=2)
    error_hz, ppb = scatter_hz / math.sqrt(seconds @ seconds), drift_hz / waveform.carrier_hz * 1e9
    detail = (
        f"the carrier offset moves by {drift_hz:+.0f} +- {2 * error_hz:.0f} Hz a second ({ppb:+.1f} ppb), "
        f"and the sample clocks are {abs(slip) / waveform.rate_hz * 1e6:.1f} ppm apart"
    )
    if abs(ppb) > _FAST_DRIFT_PPB:
        return Finding("drift", "warning", detail, "Let the radios warm up, or keep draughts from them.")
    return Finding("drift", "ok", detail)
