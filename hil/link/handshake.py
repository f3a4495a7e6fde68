"""What the roles must agree on before any of them acts."""

from collections.abc import Mapping
from typing import Any

from hil.config.array import ENDS
from hil.config.setup import Setup

# Keys that only the controller reads, and paths, which differ from host to host.
_LOCAL: dict[str, Any] = {
    **dict.fromkeys(("name", "notes", "policy", "policy_options", "compress", "trials"), True),
    **dict.fromkeys(("link", "host", "recovery", "sweep", "policy_classes"), True),
    "prior": {"model", "predictor", "threshold", "accuracy_m", "adaptation"},
    **{end: {"weights_file", "patterns"} for end in ENDS},
    "scenario": {"path"},
    "impairments": {"noise_recording"},
    "scoring": {"method", "min_snr_db", "every", "beams"},
}


def agreed_settings(setup: Setup) -> dict[str, str]:
    pipeline = setup.pipeline
    codebook = pipeline.codebook(wide=setup.wide_beams)
    return {
        "the backend": setup.backend + " (virtual)" * setup.virtual,
        "the codebook": f"{codebook.size} beams ({codebook.fingerprint[:8]})",
        **flatten({"the noise recording": setup.noise_fingerprint() or None}),
        **flatten(pipeline.model_dump(mode="json", exclude=_LOCAL)),
    }


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Nested settings as dotted key -> text."""
    flat = {}
    for key, value in settings.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            flat.update(flatten(value, f"{prefix}{key}."))
        elif value is not None:
            flat[f"{prefix}{key}"] = str(value)
    return flat


def changes_between(before: Mapping[str, str], now: Mapping[str, str]) -> str:
    """The first few differences of two flattened setups, as words. Empty if there is none."""
    changes = [
        f"{key.removeprefix('pipeline.')} was {before.get(key, 'unset')} and is now {now.get(key, 'unset')}"
        for key in {**before, **now}
        if before.get(key) != now.get(key)
    ]
    return "; ".join(changes[:4])
