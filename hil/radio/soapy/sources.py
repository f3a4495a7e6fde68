"""The settings that initialise a radio again, which must therefore come before any tuning, of either end.

After a change of clock source, time source or bandwidth an N310 is back at 2.5 GHz and has lost its gains,
while UHD goes on reporting the values that it was last given.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress

from hil.config.radio import FrontEndRadio, UeRadio
from hil.errors import HilWarning
from hil.radio.findings import BenchError, Finding
from hil.radio.soapy.device import RX, TX, Device

_KINDS = {"clock_source": ("ClockSource", "settings"), "time_source": ("TimeSource", "pps")}
"""For each key of the profile: SoapySDR's name for it, and the check that it belongs to."""


def initialise(
    device: Device, ends: Mapping[str, FrontEndRadio | UeRadio], findings: list[Finding], *, pps: bool
) -> dict[str, str]:
    """`ends` are those that this radio serves. Returns both sources as read back, if one was chosen.

    A source that reads back as another is a warning in `findings`, since the bench may work with that one.
    """
    keys = list(_KINDS) if pps else ["clock_source"]
    wanted = [
        (side, key, name) for key in keys for side, radio in ends.items() if (name := getattr(radio, key))
    ]
    last = {key: (side, name) for side, key, name in wanted}
    for key, (side, name) in last.items():
        _select(device, side, key, name)
    # Only now, since on an N3xx or X4x0 each source can change the other.
    actual = {key: name for key in _KINDS if wanted and (name := device.call(f"get{_KINDS[key][0]}"))}
    for side, key, name in wanted:
        if actual.setdefault(key, last[key][1]) == name:
            continue
        detail = f"{side}.{key} is `{name}`, but the radio set `{actual[key]}`."
        if name != last[key][1]:
            remedy = f"One radio serves both ends, and has one source. Remove ue.{key}."
        elif pps:
            remedy = f"Some radios pair their sources: give {side}.clock_source and time_source one value."
        else:
            remedy = "Check the reference's cable and level, or write that value."
        findings.append(Finding(f"{side} {_KINDS[key][1]}", "warning", detail, remedy))
        warnings.warn(f"{detail} {remedy}", HilWarning, stacklevel=1)
    if device.usrp and device.usrp.bandwidth_resets_tuning:
        _set_bandwidths(device, ends)
    return actual


def _select(device: Device, side: str, key: str, name: str) -> None:
    kind, check = _KINDS[key]
    choices = list(device.call(f"list{kind}s"))
    if name not in choices:
        none = (
            "It has no PPS: use `sync: beacon`." if check == "pps" else "It offers no choice: remove the key."
        )
        raise BenchError(
            f"{side} {check}",
            f"{side}.{key} is `{name}`, which this radio does not have.",
            f"Choose from: {', '.join(choices)}." if choices else none,
        )
    try:
        device.call(f"set{kind}", name)
    except BenchError as error:
        remedy = f"Check the cable and the level of the {'PPS' if check == 'pps' else 'reference'}."
        if "mini" in device.identity["hardware"] and device.usrp:
            remedy = "A B2xx mini has one input, for the reference or the PPS. Use `sync: beacon`."
        raise BenchError(
            f"{side} {check}",
            f"The radio of `{side}` refused `{name}` for {key}: {error.__cause__}.",
            remedy,
        ) from error


def _set_bandwidths(device: Device, ends: Mapping[str, FrontEndRadio | UeRadio]) -> None:
    for radio in ends.values():
        if radio.bandwidth_hz is None:
            continue
        way, channels = (RX, radio.used_channels) if isinstance(radio, UeRadio) else (TX, radio.channels)
        for channel in channels:
            with suppress(BenchError):  # tuning meets the same refusal, and explains it
                device.set_once("setBandwidth", way, channel, radio.bandwidth_hz)
