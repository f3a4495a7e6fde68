"""The doctor's `interference` check: it names what it hears, and listens on other frequencies."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hil.config.profile import Profile
from hil.errors import HilError
from hil.phy.noise_seen import HARMFUL_DB
from hil.radio.findings import Finding
from hil.radio.room_noise import ON_THE_AIR, NoiseSurvey, RoomNoise, as_advice, retuned

CHECK = "interference"

_HEARD_THROUGH_THE_AIR = (
    "ue noise floor",
    "ue beams",
    "frontend lines",
    "ue lines",
    "switching",
    "link",
    "carrier offset",
    "drift",
    "coherence",
)
_WIFI_CHANNEL_HZ = 25e6
"""From one 2.4 GHz channel in common use to the next, and more than the width of any."""


def with_clear_settings(
    survey: NoiseSurvey, profile: Profile, listen_with: Callable[[dict[str, Any]], NoiseSurvey]
) -> RoomNoise:
    """If the pilots are not clear, with the first change of the profile under which they are heard to be.

    A spur that the receiver makes may follow its tuning or its sample rate, so only listening can tell.
    """
    if survey.noise.plain_cost_db >= HARMFUL_DB:
        clear_db = max(HARMFUL_DB, survey.noise.plain_cost_db / 10)  # a strong spur's sidelobes reach far
        for settings in _candidates(survey, profile):
            with suppress(HilError):  # the radio may not go there
                if listen_with(settings).noise.plain_cost_db < clear_db:
                    return replace(survey.noise, clear_settings=settings)
    return survey.noise


def _candidates(survey: NoiseSurvey, profile: Profile) -> Iterator[dict[str, Any]]:
    """The smallest change on the air first."""
    if shift_hz := survey.clear_shift_hz():
        yield retuned(profile, shift_hz)
        # The pilots lie at a quarter of the rate, so this takes them off a spur that follows the tuning.
        for factor in (1.25, 2.0):
            yield {"waveform.rate_hz": factor * profile.waveform.rate_hz}
    for shift_hz in (_WIFI_CHANNEL_HZ, -_WIFI_CHANNEL_HZ):
        yield retuned(profile, shift_hz)


def finding(noise: RoomNoise, profile: Profile) -> Finding:
    """A frequency is never among the lines for the profile: only the user knows which are allowed."""
    waveform, advice = profile.waveform, [noise.remedy(profile.waveform)]
    if "waveform.rate_hz" in noise.clear_settings:
        advice.append(
            "Retuning does not escape it, as with a spur that the receiver makes. The pilots were heard "
            f"to be clear at another sample rate: set {as_advice(noise.clear_settings)}."
        )
    elif noise.clear_settings:
        advice.append(f"A clear frequency was heard: set {as_advice(noise.clear_settings)}. {ON_THE_AIR}")
    elif noise.harmful:
        advice.append(
            f"No clear frequency was heard nearby, nor {_WIFI_CHANNEL_HZ / 1e6:g} MHz to either side. Switch "
            "the source off, shield the receiver, or use another band that your converters and licence allow."
        )
    scramble = {"waveform.scramble": True} if advice[0] and waveform.clean_captures is None else {}
    status: Any = "warning" if noise.harmful else "ok"
    return Finding(CHECK, status, noise.verdict(waveform), " ".join(filter(None, advice)), scramble)


def with_interferer_first(finding: Finding, noise: RoomNoise) -> Finding:
    """A check that went wrong beside an interferer points to that before any part of the bench."""
    if finding.status == "ok" or finding.check not in _HEARD_THROUGH_THE_AIR:
        return finding
    first = f"Interference may be the cause ({noise.describe()}): see `{CHECK}`, and check again without it."
    return replace(
        finding, remedy=first + f" If that changes nothing: {finding.remedy}" * bool(finding.remedy)
    )
