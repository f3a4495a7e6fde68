"""Impairments that the waveform cannot meet, and whose results would look real but mean nothing."""

from hil.config.clocks import ClockSettings
from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.errors import InputError

_NEED_A_SEARCH = ("carrier_offset_ppm", "carrier_spread_ppm", "clock_offset_ppm", "max_delay_s")
_LONGEST_WAIT = 1 << 20


def check_impairments(impairments: Impairments, waveform: Waveform) -> None:
    if impairments.max_gap_s and waveform.sync != "bursts":
        raise InputError(
            f"impairments.max_gap_s breaks a frame into bursts, but waveform.sync is {waveform.sync}. "
            "Set waveform.sync to bursts, or remove the gap."
        )
    _check_clocks(impairments, waveform)
    for key in _NEED_A_SEARCH:
        if getattr(impairments, key) and waveform.sync == "shared":
            raise InputError(
                f"impairments.{key} is set, but with waveform.sync shared the UE trusts a common clock and "
                "corrects nothing. Set waveform.sync to preamble or bursts."
            )
    largest_ppm = abs(impairments.carrier_offset_ppm) + impairments.carrier_spread_ppm
    if largest_ppm > waveform.max_offset_ppm + 1e-9:
        raise InputError(
            f"impairments.carrier_offset_ppm and carrier_spread_ppm reach {largest_ppm:g} ppm, but the "
            f"waveform is meant for {waveform.max_offset_ppm:g}. Raise waveform.max_offset_ppm."
        )
    if impairments.phase_noise_hz and waveform.coherent:
        raise InputError(
            "impairments.phase_noise_hz lets the phase wander, but policies would be told that it holds "
            "between rounds. Set waveform.coherent_rounds to false."
        )
    for key in ("max_delay_s", "max_gap_s"):
        if getattr(impairments, key) * waveform.rate_hz > _LONGEST_WAIT:
            raise InputError(
                f"impairments.{key} is more than {_LONGEST_WAIT} samples at waveform.rate_hz. It is in "
                f"seconds: use {_LONGEST_WAIT / waveform.rate_hz:.3g} or less."
            )


def _check_clocks(impairments: Impairments, waveform: Waveform) -> None:
    if not waveform.scheduled:
        if impairments.clocks != ClockSettings():
            raise InputError(
                f"impairments.clocks is set, but with waveform.sync {waveform.sync} no frame is tied to a "
                "clock. Set waveform.sync to timed or beacon."
            )
        return
    if impairments.clock_offset_ppm and discipline_of(impairments, waveform) != "none":
        raise InputError(
            "impairments.clock_offset_ppm is set, but the two radios count one reference. Set waveform.sync "
            "to beacon, or remove the offset."
        )
    if impairments.adc_bits is not None and impairments.adc_headroom_db is None:
        raise InputError(
            f"With waveform.sync {waveform.sync} the noise is measured over many frames, so the ADC's gain "
            "must stay put. Set impairments.adc_headroom_db beside adc_bits."
        )


def discipline_of(impairments: Impairments, waveform: Waveform) -> str:
    return impairments.clocks.discipline or ("cable" if waveform.sync == "timed" else "none")
