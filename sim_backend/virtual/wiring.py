"""What the virtual array really is, as `virtual.wiring` states it."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.pairs import UeCodebook
from hil.config.array import ArraySettings
from hil.config.line_faults import LineFaults
from hil.config.profile import Profile
from hil.config.steering import Steering
from hil.errors import HilWarning, InputError
from hil.exact import streams
from hil.exact.arrays import Complexes, Floats
from hil.radio.steering import stored_beams
from hil.radio.steering.digital import full_scale, path_gains
from hil.radio.steering.registry import METHODS
from sim_backend.virtual.kits.rehearsal import as_table

_NOT_WIRING = {"array_class", "options", "pulse_s", "settle_s", "offset_s", "loopback_gain_db", "calibration"}


def wiring_of(profile: Profile) -> Steering:
    return as_table(profile.virtual.wiring or profile.steering)


def ue_wiring_of(profile: Profile) -> Steering:
    return as_table(profile.virtual.ue_wiring or profile.ue_steering or Steering.model_validate({}))


def check_wiring(profile: Profile, array: ArraySettings, ue_array: ArraySettings | None = None) -> None:
    wiring, ue_wiring = wiring_of(profile), ue_wiring_of(profile)
    _check_end(as_table(profile.steering), wiring, array.codebook(wide=wiring.wide_beams), "")
    if ue_array is None or profile.ue_steering is None:
        return
    _check_end(
        as_table(profile.ue_steering),
        ue_wiring,
        UeCodebook.of(ue_array.codebook(), ue_wiring.wide_beams),
        "ue_",
    )
    if profile.ue and profile.ue.device is None and wiring.method == ue_wiring.method == "external":
        raise InputError(
            "One virtual radio cannot pass commands to two arrays. For the rehearsal, give the UE a radio of "
            "its own, in ue.device."
        )


def _check_end(steering: Steering, wiring: Steering, codebook: Codebook, end: str) -> None:
    if wiring.method not in METHODS:
        raise InputError(
            f"virtual.{end}wiring.method `{wiring.method}` is unknown. Choose from {', '.join(METHODS)}."
        )
    if wiring.beam_map is not None and len(wiring.beam_map) != codebook.size:
        raise InputError(f"virtual.{end}wiring.beam_map needs {codebook.size} entries, one for each beam.")
    for key in ("element_gain_db", "element_phase_deg"):
        values = getattr(wiring, key)
        if values is not None and len(values) != codebook.antennas:
            raise InputError(
                f"virtual.{end}wiring.{key} needs {codebook.antennas} values, one for each element."
            )
    keys = [
        k
        for k in Steering.model_fields
        if k not in _NOT_WIRING and getattr(steering, k) != getattr(wiring, k)
    ]
    if keys:
        warnings.warn(
            f"{end}steering and virtual.{end}wiring differ in {', '.join(keys)}, so the virtual array may "
            f"not point where it is told to. If you have rewired the bench, change virtual.{end}wiring too, "
            "or remove it.",
            HilWarning,
            stacklevel=1,
        )


def line_faults_of(profile: Profile) -> LineFaults:
    """The front end's. A pin that sticks in every transmission is also stuck between them."""
    faults, pins = profile.virtual.line_faults, wiring_of(profile).used_pins
    if pins and profile.virtual.faults.get("stuck-pin") == 1:
        return faults.model_copy(update={"dead": (*faults.dead, min(pins))})
    return faults


def cable_arguments(faults: LineFaults, end: str) -> dict[str, int | str | None]:
    """For `Cable` in plugin/array.hpp. `end` is "" or "ue_"."""

    def mask(pins: Iterable[int]) -> int:
        return sum(1 << pin for pin in set(pins))

    return {
        f"{end}dead_pins": mask(range(32) if faults.unrouted else faults.dead),
        f"{end}high_pins": mask(faults.stuck_high),
        f"{end}shorted_pins": " ".join(str(mask(pair)) for pair in faults.shorted) or None,
        f"{end}short_is_high": int(faults.short_level == "high"),
    }


def table_entries(wiring: Steering, codebook: Codebook) -> Sequence[int]:
    """For each beam that the array holds, its entry."""
    held = codebook.size if wiring.wide_beams else codebook.beams
    if wiring.beam_map is not None:
        return wiring.beam_map[:held]
    return stored_beams.table_entries(wiring.model_copy(update={"wide_beams": True}), codebook)[:held]


def element_paths(wiring: Steering, codebook: Codebook) -> Complexes:
    """(N,) from each connector to its element, scaled so that calibrated weights give the pipeline's SNR."""
    gains = path_gains(wiring, codebook.antennas)
    return gains * full_scale(codebook.weights, gains)


def start_up_turns(wiring: Steering, channels: int, seed: int) -> Floats:
    """The phase with which each transmit channel starts: unknown only to a bench that has a loopback."""
    if wiring.loopback_channel is None:
        return np.zeros(channels)
    return streams.uniforms(seed, "start-up phase", [0], channels)[0]
