"""Functions for pointing and measuring an array: the scope, calibration and patterns."""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, overload

from hil.api import notebook
from hil.api.choices import Overrides, ProfileLike
from hil.config.profile import Profile
from hil.report.live.scope_view import ScopePage
from hil.report.live.server import LiveServer
from hil.workflows import calibration, noise_capture, pattern_recording
from hil.workflows import scope as scope_loop
from hil.workflows.noise_capture import NoiseRecording
from hil.workflows.scope_reading import ScopeReading

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")
Result = TypeVar("Result")


@overload
def scope(
    profile: ProfileLike,
    *,
    virtual: bool = ...,
    beam: int | None = ...,
    ue_beam: int | None = ...,
    sweeps: int | None = ...,
    seconds: float = ...,
    show: Callable[[ScopeReading], object] | None = ...,
    watch: bool = ...,
    port: int | None = ...,
    overrides: Overrides | None = ...,
) -> ScopeReading: ...


@overload
def scope(
    profile: ProfileLike,
    *,
    record_noise: str | Path,
    virtual: bool = ...,
    ue_beam: int | None = ...,
    seconds: float = ...,
    overrides: Overrides | None = ...,
) -> NoiseRecording: ...


def scope(
    profile: ProfileLike,
    *,
    virtual: bool = False,
    beam: int | None = None,
    ue_beam: int | None = None,
    sweeps: int | None = 1,
    seconds: float = scope_loop.LONGEST_S,
    show: Callable[[ScopeReading], object] | None = None,
    watch: bool = False,
    port: int | None = None,
    record_noise: str | Path | None = None,
    overrides: Overrides | None = None,
) -> ScopeReading | NoiseRecording:
    """Sweep all beams at full power as `hil scope` does, hand each reading to `show`, and return the last.

    `beam` and `ue_beam` hold that end on one beam. It ends after `sweeps`, or after `seconds` if that comes
    first or `sweeps` is None. However it ends, the transmitter is turned off. `watch` serves the live page
    meanwhile.

    With `record_noise` it sends nothing, and records what the UE hears as SigMF of that name: for 2 s, unless
    you give `seconds`.
    """
    if record_noise is not None:
        noise_capture.refuse_sweeping(
            beam=beam, sweeps=None if sweeps == 1 else sweeps, show=show, watch=watch or None, port=port
        )
        length_s = None if seconds == scope_loop.LONGEST_S else seconds  # that default is a sweep's
        return noise_capture.record_noise(
            profile, record_noise, virtual=virtual, ue_beam=ue_beam, seconds=length_s, overrides=overrides
        )
    page = ScopePage("scope" if isinstance(profile, Profile) else str(profile), virtual)

    def show_both(reading: ScopeReading) -> None:
        page.show(reading)
        if show:
            show(reading)

    with ExitStack() as stack:
        if watch or port is not None:
            notebook.announce(stack.enter_context(LiveServer(page.view, port)).url)
        return scope_loop.scope(
            profile,
            virtual=virtual,
            beam=beam,
            ue_beam=ue_beam,
            sweeps=sweeps,
            seconds=seconds,
            show=show_both,
            overrides=overrides,
        )


@dataclass(frozen=True)
class CalibrationResult(calibration.ArrayCalibration):
    def plot(self) -> "Figure":
        """The errors of the elements, and the beam before and after."""
        from hil.report.calibration import calibration_figure

        return calibration_figure(self)


@dataclass(frozen=True)
class PatternsResult(pattern_recording.RecordedPatterns):
    def plot(self) -> "Figure":
        """Each beam's gain against the angle."""
        from hil.report.calibration import recorded_figure

        return recorded_figure(self)


def _returning(kind: Callable[..., Result], measure: Callable[P, object]) -> Callable[P, Result]:
    """The same function, with progress in a notebook and a result that can be plotted."""

    @functools.wraps(measure)
    def measured(*arguments: Any, **keywords: Any) -> Result:
        with notebook.progress(measure.__name__, keywords.pop("advance", None)) as step:
            keywords["advance"] = step
            return kind(**vars(measure(*arguments, **keywords)))

    return measured


calibrate = _returning(CalibrationResult, calibration.calibrate)
record_patterns = _returning(PatternsResult, pattern_recording.record_patterns)
