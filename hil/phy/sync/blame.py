"""The errors of a lock that cannot be had or trusted. Each names the interferer, if the UE heard one."""

from hil.config.waveform import LIGHT_M_PER_S, Waveform
from hil.errors import AttemptError, RunError
from hil.exact import maths
from hil.phy.cleaning.report import Interference

_FASTEST_KMH = 500
_SCRAMBLE = "Set waveform.scramble to true, or move to a clear frequency, which `hil doctor` suggests."


def named(seen: Interference, rate_hz: float) -> str:
    """The strongest of each kind that could reach the beacon. Frequencies count from the band's centre."""
    words = []
    if tones := [tone for tone in seen.tones if 1 / 8 < tone.frequency < 3 / 8]:
        tone = max(tones, key=lambda each: each.power)
        words.append(f"a spur of {_db(tone.power)} at {tone.frequency * rate_hz / 1e3:+.1f} kHz")
    if seen.bursts:
        words.append(f"bursts of {_db(seen.burst_power)} for {seen.burst_share * 100:.2g}% of the time")
    if seen.bands:
        band = max(seen.bands, key=lambda each: each.density)
        edges = f"{band.low * rate_hz / 1e3:+.0f} to {band.high * rate_hz / 1e3:+.0f} kHz"
        words.append(f"a band of {_db(band.density)} from {edges}")
    return f"{', '.join(words)} (levels over its noise)" if words else ""


def no_lock(waveform: Waveform, interference: str) -> AttemptError:
    searched = (
        f"The UE found no beacon in {waveform.acquire_s:g} s of sending, within {waveform.max_offset_ppm:g} "
        f"ppm and {waveform.max_delay_s * 1e3:g} ms."
    )
    remedy = "Check the converters, the antennas and the gains."
    if interference:
        move = "If that hides the beacon, move to a clear frequency, which `hil doctor` suggests."
        # Nearly every receiver has some spur, which must not draw all eyes from a dead link.
        otherwise = "If that does not help, check the antennas and the gains."
        remedy = f"{_heard(interference)} {move if waveform.scramble else _SCRAMBLE} {otherwise}"
    return AttemptError(
        "no-lock",
        f"{searched} {remedy} For a weaker link raise waveform.acquire_s; for looser oscillators, "
        "waveform.max_offset_ppm; for a longer delay, waveform.max_delay_s; for a UE that moves faster "
        f"than {waveform.top_speed_kmh:g} km/h, waveform.max_speed_kmh.",
    )


def off_carrier(offset_hz: float, waveform: Waveform, interference: str) -> RunError:
    if interference:
        return _imitated(f"lies {offset_hz:.0f} Hz off the carrier", interference)
    return RunError(
        f"The carrier is {offset_hz:.0f} Hz off, but waveform.max_offset_ppm is 0. Check that the converters "
        f"share the radios' reference, or raise that setting.{or_motion(offset_hz, waveform)}"
    )


def or_motion(offset_hz: float, waveform: Waveform) -> str:
    """A sentence more, if a vehicle's Doppler shift could be this offset."""
    speed_kmh = 3.6 * abs(offset_hz) * LIGHT_M_PER_S / waveform.carrier_hz
    if speed_kmh > _FASTEST_KMH:
        return ""
    return f" If the UE moves, raise waveform.max_speed_kmh: this is the shift of {speed_kmh:.0f} km/h."


def incoherent(kept: float, interference: str) -> RunError:
    if interference:
        return _imitated("does not hold its phase from one frame to the next", interference)
    return RunError(
        f"The carrier's phase does not hold from one frame to the next: beacons that were added kept "
        f"{kept:.0%} of their power. Set waveform.coherent_rounds to false, or check that both radios and "
        "both converters share one reference. If the UE moves, set waveform.max_speed_kmh."
    )


def _imitated(symptom: str, interference: str) -> RunError:
    return RunError(
        f"What the UE took for the beacon {symptom}. {_heard(interference)} That can hide an unscrambled "
        f"beacon, or pass for it. {_SCRAMBLE}"
    )


def _heard(interference: str) -> str:
    return f"While nothing is sent, the UE hears {interference}."


def _db(ratio: float) -> str:
    return f"{float(maths.to_db(ratio)):+.0f} dB"
