"""`hil doctor`, with the bundle that tells a maintainer about a bench."""

import json
import os
import statistics
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hil.config.host import ROLES
from hil.config.impairments import Impairments
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.errors import HilError, InputError, explain
from hil.files.atomic import check_free, create
from hil.radio.doctor import SIDES, examine
from hil.radio.evidence import BenchEvidence
from hil.radio.findings import Finding
from hil.radio.soapy.bindings import load_bindings
from hil.store.recording import SIGMF_VERSION
from hil.store.versions import versions
from hil.version import __version__
from hil.workflows import period_check
from hil.workflows.redaction import redacted

BUNDLE_VERSION = 1


def check_bench(
    profile: Profile | None,
    *,
    virtual: bool = False,
    sides: Sequence[str] = SIDES,
    bundle: str | Path | None = None,
    impairments: Impairments | None = None,
    evidence: BenchEvidence | None = None,
    experiment: Setup | None = None,
    period: bool = True,
) -> list[Finding]:
    """`bundle` names a new ZIP file. It is written however the check ends, even by Ctrl-C.

    `experiment` is the run whose period is checked, unless `period` is off.
    """
    evidence = evidence or BenchEvidence()

    def check() -> list[Finding]:
        findings = examine(profile, virtual=virtual, sides=sides, evidence=evidence, impairments=impairments)
        if profile is not None and findings[0].status != "failed":
            _check_time(findings, profile, experiment, virtual, sides, period)
        return findings

    if bundle is None:
        return check()
    check_free(bundle)
    try:
        return check()
    except BaseException as error:
        reason = str(explain(error)) if isinstance(error, Exception) else "It was interrupted."
        evidence.findings.append(Finding("doctor", "failed", reason))
        raise
    finally:
        asked: dict[str, Any] = {"virtual": virtual, "sides": list(sides)}
        if impairments and (air := impairments.model_dump(mode="json", exclude_defaults=True)):
            asked["impairments"] = air
        _write_bundle(bundle, evidence, profile, asked)


def _check_time(
    findings: list[Finding],
    profile: Profile,
    experiment: Setup | None,
    virtual: bool,
    sides: Sequence[str],
    period: bool,
) -> None:
    """A virtual bench's period says nothing of radios, so it is timed only for a pipeline that is named."""
    whole = len(sides) == len(SIDES)
    host, brief = experiment.host if experiment else profile.host, virtual and experiment is None
    checked, jitter_s = period_check.check_host(host, ROLES if whole else sides, 100 if brief else 1000)
    findings += checked
    if not period:
        return
    if brief:
        if findings[-1].status == "ok" and whole:
            hint = "; --pipeline also times this host's share of a period"
            findings[-1] = replace(findings[-1], detail=findings[-1].detail + hint)
    elif not whole or any(finding.status == "failed" for finding in findings):
        findings.append(
            Finding("period", "skipped", "it needs both radios on this host, and no failed check")
        )
    else:
        try:
            setup = experiment or period_check.stand_in_setup(
                profile, virtual, period_check.best_beams(findings)
            )
        except InputError as error:
            findings.append(Finding("period", "skipped", str(error), "Name your own with --pipeline."))
        else:
            findings += period_check.check_periods(setup, jitter_s)


def _write_bundle(
    path: str | Path, evidence: BenchEvidence, profile: Profile | None, asked: dict[str, Any]
) -> None:
    report = {
        "version": BUNDLE_VERSION,
        "made": datetime.now(UTC).isoformat(timespec="seconds"),
        **asked,
        "ok": all(finding.status != "failed" for finding in evidence.findings),
        "checks": [asdict(finding) for finding in evidence.findings],
        "versions": {**versions(), **_soapy_versions()},
        "host": {"cores": os.cpu_count(), "load": round(os.getloadavg()[0], 2)},
        "profile": profile and profile.model_dump(mode="json"),
        "radios": evidence.radios,
        "noise": evidence.noise and asdict(evidence.noise),
        "faults": evidence.faults,
        "timings_ms": {name: _spread(each) for name, each in sorted(evidence.durations_s.items())},
    }
    with create(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("report.json", json.dumps(redacted(report), indent=2, default=str))
        for name, samples in evidence.captures.items():
            assert profile is not None
            archive.writestr(f"{name}.sigmf-data", samples.astype("<c8").tobytes())
            archive.writestr(f"{name}.sigmf-meta", json.dumps(_sigmf(name, profile), indent=2))


def _soapy_versions() -> dict[str, Any]:
    with suppress(HilError):  # the findings say why it does not load
        soapy = load_bindings()
        modules = {Path(module).name: soapy.getModuleVersion(module) for module in soapy.listModules()}
        return {"soapysdr": soapy.getLibVersion(), "soapysdr_modules": modules}
    return {}


def _spread(durations_s: list[float]) -> dict[str, float]:
    figures = {"median": statistics.median(durations_s), "max": max(durations_s)}
    return {"count": len(durations_s), **{name: round(1e3 * each, 3) for name, each in figures.items()}}


def _sigmf(name: str, profile: Profile) -> dict[str, Any]:
    return {
        "global": {
            "core:version": SIGMF_VERSION,
            "core:datatype": "cf32_le",
            "core:sample_rate": profile.waveform.rate_hz,
            "core:recorder": f"hil {__version__}",
            "core:description": f"The {name} that `hil doctor` captured at the UE",
        },
        "captures": [{"core:sample_start": 0, "core:frequency": profile.waveform.carrier_hz}],
        "annotations": [],
    }
