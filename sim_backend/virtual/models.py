"""Which radio a virtual one imitates. How each behaves is in plugin/drivers.hpp."""

from hil.config.profile import VirtualBench
from hil.errors import InputError
from hil.radio.soapy.backend import SoapyBackend
from hil.radio.soapy.capabilities import driver_arguments, driver_of

_MODELS = {
    "uhd": ("usrp", "b2xx", "x3x0", "n3xx", "n320", "x4x0"),
    "bladerf": ("bladerf-2", "bladerf-1"),
    "lime": ("limesdr", "limesdr-mini"),
    "plutosdr": ("pluto",),
    "hackrf": ("hackrf",),
}
"""Those that each driver opens. The first is taken where the profile does not say."""
_USRP_TYPES = {"b200": ("b2xx",), "x300": ("x3x0",), "n3xx": ("n3xx", "n320"), "x4xx": ("x4x0",)}
_USRP_PRODUCTS = {"n320": ("n320",), "x410": ("x4x0",)}


def check_models(real: SoapyBackend) -> None:
    bench = real.profile.virtual
    if real.one_process and bench.ue_model not in (None, bench.frontend_model):
        raise InputError(
            f"virtual.ue_model is `{bench.ue_model}`, but the front end's radio serves the UE too. "
            "Remove the key, or give the UE a radio in ue.device."
        )
    for side, device in real.devices.items():
        model_of(bench, side, device)


def model_of(bench: VirtualBench, side: str, device: str) -> str:
    named, driver = getattr(bench, f"{side}_model"), driver_of(device)
    if driver not in _MODELS:
        return named or "unknown"
    arguments = driver_arguments(device)
    typed = _USRP_PRODUCTS.get(arguments.get("product", "")) or _USRP_TYPES.get(arguments.get("type", ""))
    choices = typed if driver == "uhd" and typed else _MODELS[driver]
    if named not in (None, *choices):
        raise InputError(
            f"virtual.{side}_model is `{named}`, which {side}.device `{device}` cannot open. "
            f"Choose {' or '.join(choices)}, or remove the key."
        )
    return named or choices[0]
