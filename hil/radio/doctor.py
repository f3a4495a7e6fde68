"""Checks a bench by opening it exactly as a run does, and goes on past whatever fails."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.errors import HilError, HilWarning
from hil.radio import clock_checks, measurements
from hil.radio.backends import open_backend
from hil.radio.evidence import BenchEvidence, Witness
from hil.radio.findings import BenchError, Finding
from hil.radio.interfaces import Backend
from hil.radio.soapy.bindings import installed_drivers, load_bindings
from hil.radio.soapy.capabilities import DRIVERS
from hil.radio.soapy.device import timing_calls
from hil.radio.soapy.discovery import driver_remedy, list_devices

SIDES = ("frontend", "ue")


def examine(
    profile: Profile | None,
    *,
    virtual: bool = False,
    sides: Sequence[str] = SIDES,
    evidence: BenchEvidence | None = None,
) -> list[Finding]:
    """Without a profile, it lists the radios that are attached. With both sides, it transmits."""
    evidence = evidence or BenchEvidence()
    findings = evidence.findings
    with _noting(findings, "bindings"):
        soapy = load_bindings()
        findings.append(Finding("bindings", "ok", f"SoapySDR {soapy.getLibVersion()}, in {soapy.__file__}"))
    if findings[0].status == "failed":
        return findings
    if profile is None:
        findings += _attached()
        return findings
    with tempfile.TemporaryDirectory(prefix="hil-") as scratch:
        pipeline = Pipeline(array=profile.array, ue_array=profile.ue_array, waveform=profile.waveform)
        setup = Setup(pipeline=pipeline, profile=profile, backend="soapy", virtual=virtual, scratch=scratch)
        backend = _prepared(setup, findings)
        if backend is not None:
            with timing_calls(evidence.durations_s):
                _open_and_measure(backend, sides, evidence)
            sound = all(finding.status != "failed" for finding in findings)
            if sound and not profile.waveform.scheduled and clock_checks.keep_time(evidence.radios):
                findings += _follow_clocks(setup)
    return findings


def _follow_clocks(setup: Setup) -> list[Finding]:
    """Opens a bench that works with a preamble once more, as `sync: beacon` would."""
    findings: list[Finding] = []
    waveform = setup.pipeline.waveform.model_copy(update={"sync": "beacon", "coherent_rounds": False})
    pipeline = setup.pipeline.model_copy(update={"waveform": waveform})
    with tempfile.TemporaryDirectory(prefix="hil-") as scratch, ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=HilWarning))
        backend = open_backend(setup.model_copy(update={"pipeline": pipeline, "scratch": scratch}))
        try:
            frontend, ue = (stack.enter_context(getattr(backend, side)(None)) for side in SIDES)
            ends = clock_checks.DirectEnds(frontend.transmitter, ue.receiver, waveform)
            findings += clock_checks.stability(ends, pipeline.array.codebook().beams)
        except HilError as error:  # the profile does not depend on it
            findings.append(Finding("drift", "skipped", f"it could not be measured: {error}"))
    return findings


def _attached() -> list[Finding]:
    """Only drivers that we know are asked: others may search the network."""
    drivers = {name: fault for name, fault in installed_drivers().items() if name in DRIVERS}
    if not drivers:
        remedy = f"Install the one for your radio. {driver_remedy('uhd')} Without a radio, use --virtual."
        return [Finding("drivers", "failed", f"None of {', '.join(DRIVERS)} is installed.", remedy)]
    findings = []
    for name, fault in drivers.items():
        if fault:
            findings.append(
                Finding("drivers", "warning", f"{name} did not load: {fault}", driver_remedy(name))
            )
            continue
        findings.append(Finding("drivers", "ok", name))
        for device in list_devices(f"driver={name}"):
            keys = ",".join(f"{key}={device[key]}" for key in ("serial", "addr", "uri") if device.get(key))
            findings.append(
                Finding("devices", "ok", f"driver={name},{keys}  {device.get('label', '')}".strip())
            )
    if not any(finding.check == "devices" for finding in findings):
        remedy = "Check cables, power, USB permissions and network addresses. Without a radio, use --virtual."
        findings.append(Finding("devices", "failed", "No radio was found.", remedy))
    return findings


def _prepared(setup: Setup, findings: list[Finding]) -> Backend | None:
    with warnings.catch_warnings(record=True) as caught, _noting(findings, "profile"):
        warnings.simplefilter("always", HilWarning)
        backend = open_backend(setup)
        backend.prepare()
        noted = [_from_text("profile", "warning", str(each.message)) for each in caught]
        findings += noted or [Finding("profile", "ok", "the steering, the waveform and the drivers fit")]
        return backend
    return None


def _open_and_measure(backend: Backend, sides: Sequence[str], evidence: BenchEvidence) -> None:
    findings = evidence.findings
    devices: dict[str, Any] = {}
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", HilWarning)  # they are among the findings
        for side in sides:
            failures: list[Finding] = []
            try:
                with _noting(failures, side), evidence.step(f"{side} opening"):
                    devices[side] = stack.enter_context(getattr(backend, side)(None))
            finally:
                facts = evidence.radios[side] = dict(backend.describe().get(side, {}))
                findings += [Finding(**each) for each in facts.pop("findings", [])] + failures
        if "ue" in devices:
            receiver = Witness(devices["ue"].receiver, evidence)
            with _noting(findings, "ue noise floor"):
                findings.append(measurements.noise_floor(receiver))
        if len(devices) < len(SIDES):
            findings.append(Finding("link", "skipped", "it needs both radios, open on this host"))
            return
        pipeline = backend.setup.pipeline
        waveform, beams = pipeline.waveform, pipeline.array.codebook().beams
        transmitter = Witness(devices["frontend"].transmitter, evidence)
        with _noting(findings, "link"):
            if (codebook := pipeline.codebook()).beams > beams:
                steerer = devices["ue"].steerer
                findings.append(measurements.ue_beams(transmitter, receiver, steerer, waveform, codebook))
            if waveform.scheduled:
                ends = clock_checks.DirectEnds(transmitter, receiver, waveform)
                findings += clock_checks.weak_link(ends, waveform, beams, pipeline.snr_db)
            else:
                findings += measurements.link(transmitter, receiver, waveform, beams, pipeline.snr_db)
        timed = any(finding.check == "time base" for finding in findings)
        findings.append(
            clock_checks.supported_modes(
                evidence.radios,
                waveform.sync,
                timed or backend.one_process,
                pipeline.codebook().beams > beams,
            )
        )


@contextmanager
def _noting(findings: list[Finding], check: str) -> Iterator[None]:
    try:
        yield
    except BenchError as error:
        findings.append(error.finding)
    except HilError as error:
        findings.append(_from_text(check, "failed", str(error)))


def _from_text(check: str, status: Any, text: str) -> Finding:
    """Our messages say what is wrong in their first sentence, and then what to do."""
    detail, stop, remedy = text.partition(". ")
    return Finding(check, status, detail + stop.strip(), remedy)
