"""Wraps each role for a process: opens its devices and its sockets, and closes them on every way out."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from hil.config.link import Link
from hil.config.setup import Setup
from hil.errors import InputError
from hil.link import server
from hil.link.air import MemoryAir, SocketAir
from hil.link.handshake import agreed_settings
from hil.link.peers import LocalPeers, Peers, RemotePeers
from hil.link.responder import Responder, Role
from hil.link.sockets import Sockets
from hil.processes.job import Observer, RunJob
from hil.processes.scheduling import granted, scheduled
from hil.processes.signals import ignore_stops, raising_stops
from hil.processes.stalls import short_stalls
from hil.radio.backends import open_backend
from hil.radio.interfaces import Air, Backend
from hil.roles.frontend import FrontEnd
from hil.roles.pilot_limits import PilotLimits, longest_sweep_slot
from hil.roles.timed_frontend import TimedFrontEnd
from hil.roles.timed_ue import TimedUe
from hil.roles.ue import Ue

Loop = Callable[[RunJob, Backend, Peers, Observer], None]
"""What the controller does once it can reach the other roles."""


def control(loop: Loop, job: RunJob, link: Link, observer: Observer) -> None:
    """Be the controller of roles in other processes."""
    backend = open_backend(job.setup)
    with Sockets(link) as sockets:
        loop(
            job,
            backend,
            RemotePeers(sockets, agreed_settings(job.setup), observer.log, observer.silence),
            observer,
        )


def control_in_process(loop: Loop, job: RunJob, observer: Observer) -> None:
    """Be all three roles, with no sockets."""
    backend, air = open_backend(job.setup), MemoryAir()
    with ExitStack() as stack:
        frontend, ue = (_open(name, backend, air, stack) for name in ("frontend", "ue"))
        loop(job, backend, LocalPeers(frontend, ue, backend.describe() | {"host": granted()}), observer)


def serve_alone(setup: Setup, name: str, log: Callable[[str], None], *, stay: bool) -> None:
    """Be a role that the user started, at the address in the pipeline."""
    check_separable(setup)
    backend = open_backend(setup)
    if backend.one_process and name == "ue":
        raise InputError(
            "This profile's one radio serves both ends, so `hil frontend` is the UE too. Start that."
        )
    backend.prepare()
    names = ["frontend", "ue"] if backend.one_process else [name]
    with raising_stops(), scheduled(setup.host, names):
        serve(setup, setup.pipeline.link, names, log, stay=stay)


def check_separable(setup: Setup) -> None:
    if setup.virtual:
        raise InputError(
            "The virtual radio's two ends share memory, so `hil run` must start them. Rehearse several hosts "
            "with --backend sim."
        )


def serve(setup: Setup, link: Link, names: Sequence[str], log: Callable[[str], None], *, stay: bool) -> None:
    """Be the front end, the UE, or both in that order, until a run completes (with `stay`, for good)."""
    backend, settings = open_backend(setup), agreed_settings(setup)
    ending = threading.Event()
    with Sockets(link) as sockets, ExitStack() as stack:
        listeners = [server.listen(sockets, name) for name in names]
        roles = [_open(name, backend, SocketAir(sockets), stack) for name in names]
        facts = backend.describe() | {"host": granted()}
        responders = [Responder(role, settings, facts, link.silence_s, log) for role in roles]
        log(f"ready at {' and '.join(getattr(link, name) for name in names)}")

        def answer(index: int) -> None:
            responder = responders[index]
            try:
                server.serve(
                    listeners[index],
                    responder,
                    link.wait_s,
                    until=lambda: ending.is_set() or (responder.finished and not stay),
                )
            except BaseException:
                ending.set()
                with ignore_stops():
                    roles[index].release()
                raise

        # The first role has the main thread, where a signal can reach it in mid-transmission.
        with short_stalls(), ThreadPoolExecutor() as threads:
            others = [threads.submit(answer, index) for index in range(1, len(names))]
            try:
                answer(0)
                for other in others:
                    other.result(link.timeout_s + link.wait_s)
            finally:
                ending.set()


def _open(name: str, backend: Backend, air: Air, stack: ExitStack) -> Role:
    pipeline = backend.setup.pipeline
    codebook = pipeline.codebook(wide=backend.setup.wide_beams)
    timed, scoring = pipeline.waveform.scheduled, pipeline.scoring
    sweep_slot = longest_sweep_slot(scoring) if timed else scoring.repetitions
    limits = PilotLimits(pipeline.budget, sweep_slot * codebook.beams)
    if name == "frontend":
        role = TimedFrontEnd if timed else FrontEnd
        return role(
            stack.enter_context(backend.frontend(air)), pipeline.waveform, codebook.base_station, limits
        )
    devices = stack.enter_context(backend.ue(air))
    return (TimedUe if timed else Ue)(
        devices,
        pipeline.waveform,
        limits,
        timeout_s=pipeline.link.timeout_s,
        beams=codebook.ue.size if codebook.ue else 0,
    )
