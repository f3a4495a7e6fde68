"""Checks a bench by opening it exactly as a run does, and goes on past whatever fails."""

import math
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from hil.config.impairments import Impairments
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.config.waveform import Waveform
from hil.errors import AttemptError, HilError, HilWarning
from hil.phy.noise_seen import HARMFUL_DB
from hil.radio import clock_checks, interference_check, measurements, room_noise
from hil.radio.backends import open_backend
from hil.radio.evidence import BenchEvidence, RecordingDevice
from hil.radio.findings import BenchError, Finding
from hil.radio.interfaces import Backend, RxDevices, TxDevices
from hil.radio.soapy.bindings import installed_drivers, load_bindings
from hil.radio.soapy.capabilities import DRIVERS
from hil.radio.soapy.device import timing_calls
from hil.radio.soapy.discovery import driver_remedy, list_devices
from hil.radio.steering_checks import switching
from hil.radio.steering_checks.arrays import SteeringChecks
from hil.radio.timing import timed_receiver, timed_transmitter

SIDES = ("frontend", "ue")
WANTED_SNR_DB = Pipeline.model_fields["snr_db"].default
"""The pilots' SNR for which a back-off is advised: that of a pipeline which names none."""
_ROBUST = {"scramble": True, "clean_captures": True}


def examine(
    profile: Profile | None,
    *,
    virtual: bool = False,
    sides: Sequence[str] = SIDES,
    evidence: BenchEvidence | None = None,
    impairments: Impairments | None = None,
) -> list[Finding]:
    """Without a profile, it lists the radios that are attached. With both sides, it transmits.

    `impairments` are the air of a virtual bench.
    """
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
        snr_db = measurements.virtual_snr_db(profile.virtual, profile.waveform)
        virtual_air = {"snr_db": snr_db, "impairments": impairments or pipeline.impairments}
        pipeline = pipeline.model_copy(update=virtual_air)
        setup = Setup(pipeline=pipeline, profile=profile, backend="soapy", virtual=virtual, scratch=scratch)
        backend = _prepared(setup, findings)
        if backend is None:
            return findings
        steering = SteeringChecks(pipeline)
        with timing_calls(evidence.durations_s):
            survey = _open_and_measure(backend, sides, evidence, steering)
    if survey is not None:
        evidence.noise = interference_check.with_clear_settings(survey, profile, partial(_listen_with, setup))
        place = [finding.check for finding in findings].index(interference_check.CHECK)
        findings[place] = interference_check.finding(evidence.noise, profile)
    if (waveform := steering.timing_waveform) is not None:
        with _optional(findings, switching.CHECK), _reopened(setup, waveform) as (again, frontend, ue):
            findings += steering.switching(frontend, ue, again.describe()["frontend"])
    sound = all(finding.status != "failed" for finding in findings)
    if sound and not profile.waveform.scheduled and clock_checks.keep_time(evidence.radios):
        waveform = profile.waveform.model_copy(update={"sync": "beacon", "coherent_rounds": False, **_ROBUST})
        with _optional(findings, "drift"), _reopened(setup, waveform) as (_, frontend, ue):
            if ue.steerer is not None:
                ue.steerer.select(steering.best_pair[1])
            ends = clock_checks.DirectEnds(
                timed_transmitter(frontend.transmitter), timed_receiver(ue.receiver), waveform
            )
            findings += clock_checks.stability(ends, pipeline.array.codebook().beams)
    if survey is not None and _in_the_way(survey) and "frontend" in sides:
        findings[:] = [interference_check.with_interferer_first(each, survey.noise) for each in findings]
    findings[:] = [_with_changes_only(finding, profile) for finding in findings]
    return findings


def _in_the_way(survey: room_noise.NoiseSurvey | None) -> bool:
    """Whether interference reaches the frequencies that the checks search."""
    return survey is not None and survey.search_cost_db() >= HARMFUL_DB


def _robust(waveform: Waveform, survey: room_noise.NoiseSurvey | None) -> Waveform:
    """The checks are about the bench, so an interferer is kept out of them whatever the profile says."""
    return waveform.model_copy(update=_ROBUST) if _in_the_way(survey) else waveform


def _listen_with(setup: Setup, settings: dict[str, Any]) -> room_noise.NoiseSurvey:
    """Only the UE's radio is opened, so nothing is sent on a frequency that the user has not chosen."""
    assert setup.profile is not None
    profile = revise(setup.profile, settings)
    pipeline = setup.pipeline.model_copy(update={"waveform": profile.waveform})
    changed = setup.model_copy(update={"profile": profile, "pipeline": pipeline})
    with _opened_again(changed) as backend, backend.ue(None) as ue:
        return room_noise.listen(ue.receiver, room_noise.clock_of(backend), profile)


@contextmanager
def _opened_again(setup: Setup) -> Iterator[Any]:
    """A backend whose warnings are already among the findings."""
    with (
        tempfile.TemporaryDirectory(prefix="hil-") as scratch,
        warnings.catch_warnings(action="ignore", category=HilWarning),
    ):
        yield open_backend(setup.model_copy(update={"scratch": scratch}))


def _with_changes_only(finding: Finding, profile: Profile) -> Finding:
    """Without the lines that the profile already has, so that a finished profile gets none."""
    changes = {key: value for key, value in finding.settings.items() if value != attrgetter(key)(profile)}
    return replace(finding, settings=changes)


@contextmanager
def _reopened(setup: Setup, waveform: Waveform) -> Iterator[tuple[Backend, TxDevices, RxDevices]]:
    """The bench once more, for a measurement that the profile's own waveform does not allow."""
    pipeline = setup.pipeline.model_copy(update={"waveform": waveform})
    with _opened_again(setup.model_copy(update={"pipeline": pipeline})) as backend, ExitStack() as stack:
        frontend, ue = (stack.enter_context(getattr(backend, side)(None)) for side in SIDES)
        yield backend, frontend, ue


@contextmanager
def _optional(findings: list[Finding], check: str) -> Iterator[None]:
    """For a measurement in another sync mode than the profile's, which is no fault if it fails."""
    try:
        yield
    except HilError as error:
        findings.append(Finding(check, "skipped", f"it could not be measured: {error}"))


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


def _open_and_measure(
    backend: Backend, sides: Sequence[str], evidence: BenchEvidence, steering: SteeringChecks
) -> room_noise.NoiseSurvey | None:
    findings, survey = evidence.findings, None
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
            receiver = RecordingDevice(devices["ue"].receiver, evidence)
            with _noting(findings, "ue noise floor"):
                findings.append(measurements.noise_floor(receiver))
            if findings[-1].status != "failed":
                with _noting(findings, interference_check.CHECK):
                    survey = _listen(backend, devices["ue"], evidence)
        if len(devices) < len(SIDES):
            detail = "it needs both radios open on this host, as does any proof of the array's control lines"
            findings.append(Finding("link", "skipped", detail))
            return survey
        if survey is not None and survey.noise.disturbed:
            steering.bursty = survey.noise.bursts is not None
            steering.mirrored = survey.search_cost_db(mirrored=True) < survey.search_cost_db() - HARMFUL_DB
        pipeline = backend.setup.pipeline
        waveform, beams = _robust(pipeline.waveform, survey), pipeline.array.codebook().beams
        transmitter = RecordingDevice(devices["frontend"].transmitter, evidence)
        with _noting(findings, "link"):
            if (codebook := pipeline.codebook()).beams > beams:
                steerer = devices["ue"].steerer
                finding, steering.best_pair = measurements.ue_beams(
                    transmitter, receiver, steerer, waveform, codebook
                )
                findings.append(finding)
            # Before the link's sweep, which would step an array that ignores its reset off its table.
            before = len(findings)
            with evidence.step("steering checks"):
                findings += steering.lines(devices["frontend"], devices["ue"])
                findings += steering.switching(
                    devices["frontend"], devices["ue"], evidence.radios["frontend"]
                )
            # Pilots on the wrong beam read too weak, so the back-off is advised once the steering is sound.
            steers = all(each.status in ("ok", "skipped") for each in findings[before:])
            wanted_db = WANTED_SNR_DB if steers else math.inf
            if waveform.scheduled:
                ends = clock_checks.DirectEnds(transmitter, receiver, waveform)
                measured = clock_checks.weak_link(ends, waveform, beams, wanted_db)
            else:
                measured = iter(measurements.link(transmitter, receiver, waveform, beams, wanted_db))
            findings += measured if steers else map(_in_doubt, measured)
        timed = any(finding.check == "time base" for finding in findings)
        findings.append(
            clock_checks.supported_modes(
                evidence.radios,
                waveform.sync,
                timed or backend.one_process,
                pipeline.codebook().beams > beams,
            )
        )
    return survey


def _listen(backend: Backend, ue: RxDevices, evidence: BenchEvidence) -> room_noise.NoiseSurvey | None:
    profile = backend.setup.profile
    assert profile is not None
    try:
        with evidence.step("ue listening"):
            survey = room_noise.listen(ue.receiver, room_noise.clock_of(backend), profile)
    except AttemptError as error:
        detail = f"no long capture came through whole ({error.cause})"
        evidence.findings.append(Finding(interference_check.CHECK, "skipped", detail, str(error)))
        return None
    # Until other frequencies have been tried, which needs the bench closed.
    evidence.noise = survey.noise
    evidence.findings.append(replace(interference_check.finding(survey.noise, profile), remedy=""))
    return survey


def _in_doubt(finding: Finding) -> Finding:
    if (finding.check, finding.status) != ("link", "ok"):
        return finding
    return replace(finding, detail=f"{finding.detail} (both may be wrong until the steering is mended)")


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
