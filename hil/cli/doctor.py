"""`hil doctor`."""

from typing import Annotated

from typer import Exit, Option

from hil.cli.options import Json, ProfileName, Settings, Virtual
from hil.cli.output import print_json, print_table


def doctor(
    profile: ProfileName = None,
    virtual: Virtual = False,
    side: Annotated[
        str | None, Option(metavar="frontend|ue", help="Check only this end, for a bench on several hosts.")
    ] = None,
    settings: Settings = None,
    as_json: Json = False,
    bundle: Annotated[
        str | None,
        Option(metavar="FILE", help="Also write a ZIP file for a bug report, with no keys or passwords."),
    ] = None,
) -> None:
    """Check SoapySDR and a profile's radios, steering, clocks, noise floor and carrier offset.

    Without a profile, it lists the radios that are attached. With both ends it transmits one sweep of the
    beams, at the profile's gain. The exit code is 1 if a check fails.

    Example: hil doctor --profile usrp-gpio --virtual
    """
    import sys
    from contextlib import redirect_stdout
    from dataclasses import asdict

    from hil.config.loading import load_profile, parse_settings
    from hil.errors import InputError
    from hil.processes.signals import raising_stops
    from hil.radio.doctor import SIDES
    from hil.workflows.doctor import check_bench

    if side not in (None, *SIDES):
        raise InputError(f"--side is `{side}`. Choose frontend or ue, or leave it out for both.")
    if profile is None and (virtual or side or settings):
        raise InputError("--virtual, --side and --set are about a profile. Name one: --profile usrp-gpio.")
    overrides = {key.removeprefix("profile."): value for key, value in parse_settings(settings).items()}
    loaded = None if profile is None else load_profile(profile, overrides)
    with raising_stops(), redirect_stdout(sys.stderr):  # a user's array class may print
        findings = check_bench(loaded, virtual=virtual, sides=[side] if side else SIDES, bundle=bundle)
    if bundle is not None:
        print(f"Wrote {bundle}. It holds your radios' serials and addresses.", file=sys.stderr)

    failed = sum(finding.status == "failed" for finding in findings)
    if as_json:
        print_json({"ok": not failed, "checks": [asdict(finding) for finding in findings]})
    else:
        rows: list[tuple[str, str, str]] = []
        for finding in findings:
            rows.append((finding.status, finding.check, finding.detail))
            if finding.remedy:
                rows.append(("", "", f"-> {finding.remedy}"))
        print_table(rows)
    if failed:
        raise Exit(1)
