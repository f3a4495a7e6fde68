"""Impairments that the waveform cannot meet, and whose results would look real but mean nothing."""

from hil.config.clocks import ClockSettings
from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.errors import InputError

_NEED_A_SEARCH = ("carrier_offset_ppm", "carrier_spread_ppm", "clock_offset_ppm", "max_delay_s")
_LONGEST_WAIT = 1 << 20
_NARROWEST_LOOP = 1e-5  # of the sample rate; each capture draws as much of the past as the loop remembers


def check_impairments(impairments: Impairments, waveform: Waveform) -> None:
    if impairments.max_gap_s and waveform.sync != "bursts":
        raise InputError(
            f"impairments.max_gap_s breaks a frame into bursts, but waveform.sync is {waveform.sync}. "
            "Set waveform.sync to bursts, or remove the gap."
        )
    _check_clocks(impairments, waveform)
    check_air(impairments, waveform.rate_hz)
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


def check_air(impairments: Impairments, rate_hz: float) -> None:
    """Refuses interference and phase noise that samples at this rate cannot hold."""
    reaches = {f"spurs.{n}": abs(spur.offset_hz) for n, spur in enumerate(impairments.spurs)}
    for n, band in enumerate(impairments.coloured_noise):
        reaches[f"coloured_noise.{n}"] = abs(band.offset_hz) + band.bandwidth_hz / 2
    for key, reach_hz in reaches.items():
        if reach_hz > rate_hz / 2:
            raise InputError(
                f"impairments.{key} reaches {reach_hz:.10g} Hz from the centre of the receiver's band, which "
                f"ends at {rate_hz / 2:.10g} Hz. Count offset_hz from that centre: the pilots lie at "
                f"{rate_hz / 4:.10g} Hz."
            )
    if impairments.bursts and round(impairments.bursts.duration_s * rate_hz) < 1:
        raise InputError(
            f"impairments.bursts.duration_s is shorter than a sample. Use {1 / rate_hz:.3g} or more."
        )
    if (
        impairments.synthesiser
        and impairments.synthesiser.loop_bandwidth_hz < _NARROWEST_LOOP * rate_hz * 0.999
    ):
        raise InputError(
            "impairments.synthesiser.loop_bandwidth_hz is too narrow to simulate at this sample rate. Use "
            f"{_NARROWEST_LOOP * rate_hz:.4g} or more, or impairments.phase_noise_hz for a free oscillator."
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
