"""`hil watch`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Port = Annotated[
    int | None, Option("--port", metavar="P", help="Of the live page. Default: 8642, or any that is free.")
]


def watch(
    run: Annotated[Path, Argument(metavar="RUN", help="A folder that `hil run` wrote, or is writing.")],
    port: Port = None,
) -> None:
    """Show a run in the browser, while it is under way or afterwards, until Ctrl-C.

    The page is served to this machine alone, and reads nothing but the run's store.

    Example: hil watch runs/first
    """
    import signal

    from hil.processes.signals import raising_stops
    from hil.report.live.run_view import run_view
    from hil.report.live.server import LiveServer
    from hil.report.live.watcher import find_run

    view = run_view(find_run(run))
    with raising_stops(), LiveServer(view, port) as server:
        print(f"Live page: {server.url}", flush=True)
        while True:
            signal.pause()
