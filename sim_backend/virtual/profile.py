"""Turns a profile of real radios into the same one on virtual radios."""

import os
from pathlib import Path
from typing import Any

from hil.config.profile import Profile
from hil.config.steering import Steering
from hil.config.waveform import Waveform
from hil.radio.clock import to_ns
from hil.radio.soapy.backend import SoapyBackend
from hil.radio.soapy.capabilities import driver_arguments, driver_of
from hil.radio.soapy.discovery import opening_arguments
from sim_backend.virtual.models import model_of
from sim_backend.virtual.wiring import (
    cable_arguments,
    line_faults_of,
    start_up_turns,
    ue_wiring_of,
    wiring_of,
)

_STAND_IN = {"array_class": "sim_backend.virtual.stand_in:StandIn", "options": {}}


def virtual_profile(real: SoapyBackend, folder: Path) -> Profile:
    """Only the device strings change, the lead and the tail, and a user's array class."""
    profile = real.profile
    changed: dict[str, Any] = {}
    for side, radio in (("frontend", real.frontend_radio), ("ue", real.ue_radio)):
        device = radio.device and _device_string(real, side, folder)
        # Waiting costs nothing here, and the lead and the tail shape the digest.
        key = "fit_lead" if side == "frontend" else "fit_tail"
        changed[side] = radio.model_copy(update={"device": device, key: bool(getattr(radio, key))})
    for key, steering in (("steering", profile.steering), ("ue_steering", profile.ue_steering)):
        if steering and steering.method == "external" and not profile.virtual.run_array_class:
            changed[key] = steering.model_copy(update=_STAND_IN)
    return profile.model_copy(update=changed)


def epoch_ns(side: str, waveform: Waveform) -> int:
    """The radio's time when the bench starts. Where PPS edges are compared, it is no whole second."""
    return to_ns(1234 if side == "frontend" else 7 + 0.3 * waveform.scheduled)


def _device_string(real: SoapyBackend, side: str, folder: Path) -> str:
    model = model_of(real.profile.virtual, side, real.devices[side])
    arguments: dict[str, Any] = {
        "driver": "hilvirtual",
        "remote:driver": driver_of(real.devices[side]),  # as with SoapyRemote: the driver that does the work
        "name": side,
        "folder": os.fsencode(folder).hex(),
        "model": model,
        "reference": int(real.profile.virtual.reference),
        "hears": "air" if side == "ue" or real.one_process else "loopback",
        "epoch_ns": epoch_ns(side, real.setup.pipeline.waveform),
        "pps": int(real.profile.virtual.pps),
        "master_clock_rate": driver_arguments(real.devices[side]).get("master_clock_rate"),
    }
    if model == "pluto":
        arguments["uri"] = opening_arguments(real.devices[side]).get("uri", f"usb:{side}")
    if side == "frontend":
        wiring = wiring_of(real.profile)
        turns = start_up_turns(wiring, len(real.frontend_radio.channels), real.setup.pipeline.seed)
        arguments |= cable_arguments(line_faults_of(real.profile), "")
        arguments |= _array_arguments(wiring, "") | {
            "start_up_turns": " ".join(map(str, turns.tolist())),
            "channels": len(real.frontend_radio.channels) if model == "usrp" else None,
            "queue_depth": real.profile.virtual.queue_depth,
            "gain_db": real.frontend_radio.gain_db,
        }
    if real.setup.pipeline.ue_array and (side == "ue" or real.one_process):
        arguments |= _array_arguments(ue_wiring_of(real.profile), "ue_")
        arguments |= cable_arguments(real.profile.virtual.ue_line_faults, "ue_")
        arguments["rx_channels"] = max(real.ue_radio.used_channels) + 1 if model == "usrp" else None
    return ",".join(f"{key}={value}" for key, value in arguments.items() if value is not None)


def _array_arguments(wiring: Steering, end: str) -> dict[str, Any]:
    arguments = wiring.model_dump(include={"bank", "latch_pin", "reset_pin", "step_pin", "reset_entry"}) | {
        "pins": " ".join(map(str, wiring.pins)) or None,
        "settle_ns": to_ns(wiring.settle_s),
        "offset_ns": to_ns(wiring.offset_s),
        "takes_commands": int(wiring.method == "external"),
    }
    return {end + key: value for key, value in arguments.items()}
