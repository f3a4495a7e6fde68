"""Finding a backend by its entry point."""

from hil.config.setup import Setup
from hil.errors import InputError
from hil.files.installed import entry_points
from hil.files.spelling import suggest
from hil.radio.interfaces import Backend

_VIRTUAL = "-virtual"


def open_backend(setup: Setup) -> Backend:
    """With `setup.virtual`, the one registered as `<backend>-virtual`."""
    points = {point.name: point for point in entry_points(group="hil.backends")}
    if not points:
        raise InputError("No backend is registered. Install the package with `pip install .`.")
    known = sorted(name for name in points if not name.endswith(_VIRTUAL))
    if setup.backend not in known:
        raise InputError(f"--backend {setup.backend} is unknown. {suggest(setup.backend, known)}")
    name = setup.backend + _VIRTUAL * setup.virtual
    if name not in points:
        raise InputError(
            f"--virtual stands in for real radios. Use it with --backend soapy, not {setup.backend}."
        )
    backend: Backend = points[name].load()(setup)
    return backend
