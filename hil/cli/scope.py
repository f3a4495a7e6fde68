"""`hil scope`."""

from __future__ import annotations

import shlex
import sys
import time
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hil.cli.options import BenchProfile, Json, Settings, Virtual
from hil.cli.output import log, print_json

if TYPE_CHECKING:
    from hil.report.live.scope_view import ScopePage
    from hil.workflows.noise_capture import NoiseRecording
    from hil.workflows.scope_reading import ScopeReading

_LINE_INTERVAL_S = 1.0


def scope(
    profile: BenchProfile,
    virtual: Virtual = False,
    beam: Annotated[int | None, Option(metavar="N", help="Hold this beam at the base station.")] = None,
    ue_beam: Annotated[int | None, Option(metavar="N", help="Hold this beam at the UE.")] = None,
    sweeps: Annotated[int | None, Option(metavar="N", help="Stop after this many. With --json: 1.")] = None,
    seconds: Annotated[
        float | None, Option(metavar="S", help="Stop after this long. Default: 1800, or 2 for a recording.")
    ] = None,
    watch: Annotated[bool, Option("--watch", help="Show it on a page in the browser too.")] = False,
    port: Annotated[
        int | None, Option(metavar="P", help="The page's port, on loopback. Implies --watch.")
    ] = None,
    record_noise: Annotated[
        Path | None, Option(metavar="NAME", help="Send nothing, and record what the UE hears, as SigMF.")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Sweep the beams again and again, to point antennas and set gains.

    It shows each beam's power, the spectrum, the converter's headroom and the carrier offset, names spurs and
    bursts, and says which gain to change if the receiver clips. It transmits at full power until Ctrl-C.

    Example: hil scope --profile usrp-gpio --virtual --sweeps 5
    """
    from hil.config.loading import parse_settings
    from hil.report.live.scope_view import ScopePage
    from hil.report.live.server import LiveServer
    from hil.workflows import noise_capture
    from hil.workflows import scope as workflow

    if record_noise is not None:
        noise_capture.refuse_sweeping(beam=beam, sweeps=sweeps, watch=watch or None, port=port)
        with redirect_stdout(sys.stderr):  # a user's array class may print
            recorded = noise_capture.record_noise(
                profile,
                record_noise,
                virtual=virtual,
                ue_beam=ue_beam,
                seconds=seconds,
                overrides=parse_settings(settings),
            )
        _print_recording(recorded, as_json)
        return
    with ExitStack() as stack:
        page = ScopePage(profile, virtual)
        display = _Display(stack, page, live=sys.stdout.isatty() and not as_json)
        if watch or port is not None:
            log(f"The scope is at {stack.enter_context(LiveServer(page.view, port)).url}")
        stack.enter_context(redirect_stdout(sys.stderr))  # a user's array class may print
        reading = workflow.scope(
            profile,
            virtual=virtual,
            beam=beam,
            ue_beam=ue_beam,
            sweeps=1 if as_json and sweeps is None and seconds is None else sweeps,
            seconds=workflow.LONGEST_S if seconds is None else seconds,
            show=display.show,
            overrides=parse_settings(settings),
        )
    if as_json:
        print_json(reading.as_dict())
    elif not sys.stdout.isatty():
        print(display.text(reading).plain)
    if sweeps is None and seconds is None and not as_json:
        log(f"Stopped transmitting after {workflow.LONGEST_S:g} s. --seconds allows longer.")


def _print_recording(recorded: NoiseRecording, as_json: bool) -> None:
    if as_json:
        print_json(recorded.as_dict())
        return
    print(
        f"Recorded {recorded.samples / recorded.rate_hz:.3g} s at {recorded.frequency_hz / 1e6:.10g} MHz and "
        f"{recorded.rate_hz / 1e6:g} MS/s: {recorded.power_dbfs:.1f} dBFS, with "
        f"{recorded.headroom_db:.1f} dB of headroom."
    )
    print("To rehearse in it: --set", shlex.quote(f"impairments.noise_recording={recorded.path}"))


class _Display:
    """On a terminal it redraws the screen. Elsewhere it logs a line a second, and each new warning."""

    def __init__(self, stack: ExitStack, page: ScopePage, *, live: bool) -> None:
        from rich.console import Console
        from rich.live import Live

        self._console, self._stack = Console(file=sys.stdout), stack
        self._live = Live(console=self._console, auto_refresh=False, redirect_stdout=False) if live else None
        self._page = page
        self._due, self._warned = 0.0, set[str]()

    def show(self, reading: ScopeReading) -> None:
        from hil.cli.scope_screen import summary_line

        self._page.show(reading)
        if self._live is not None:
            if not self._live.is_started:
                self._stack.enter_context(self._live)
            self._live.update(self.text(reading), refresh=True)
            return
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _LINE_INTERVAL_S
            log(summary_line(reading))
        for warning in set(reading.warnings) - self._warned:
            log(f"warning: {warning}")
        self._warned = set(reading.warnings)

    def text(self, reading: ScopeReading) -> Any:
        import numpy as np
        from rich.text import Text

        from hil.cli.scope_screen import screen

        columns, lines = self._console.size
        first, *rest = screen(
            reading, np.array(self._page.history), columns, lines, not self._console.options.ascii_only
        )
        warnings = [Text(f"warning: {each}", "bold red") for each in reading.warnings]
        return Text("\n").join([Text(first, "bold"), *warnings, *map(Text, rest)])
