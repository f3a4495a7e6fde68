"""`hil doctor`."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Exit, Option

from hil.cli.options import Json, ProfileName, Settings, Virtual
from hil.cli.output import log, print_json, print_table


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
    pipeline: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE", help="Time the shortest period with this pipeline, and check its period_s."
        ),
    ] = None,
    period: Annotated[bool, Option(help="Time the shortest period, which takes about a minute.")] = True,
) -> None:
    """Check SoapySDR and a profile's radios, steering, clocks, noise, interference and carrier offset.

    Without a profile, it lists the radios that are attached. With both ends it transmits at the profile's
    gain, for some seconds, or a minute or two on a weak link. From received power it proves each control
    line of the array, measures steering.offset_s, the settling time, drift and coherence, and prints lines
    for the profile. It then measures the host's jitter, and from short runs the shortest period that the
    bench holds. With --virtual, --set also takes impairments. The exit code is 1 if a check fails.

    Example: hil doctor --profile usrp-gpio --virtual
    """
    from hil.api import bench
    from hil.config.loading import parse_settings

    checkup = bench.doctor(
        profile,
        virtual=virtual,
        side=side,
        overrides=parse_settings(settings),
        bundle=bundle,
        pipeline=pipeline,
        period=period,
    )
    if bundle is not None:
        log(f"Wrote {bundle}. It holds your radios' serials and addresses.")

    if as_json:
        print_json(asdict(checkup))
    else:
        rows = [("ok" if checkup.kernels == "compiled" else "warning", "kernels", checkup.kernels)]
        for finding in checkup.checks:
            rows.append((finding.status, finding.check, finding.detail))
            if finding.remedy:
                rows.append(("", "", f"-> {finding.remedy}"))
        print_table(rows)
        if checkup.settings:
            note = "# For the virtual bench. Measure again on the real one.\n" if virtual else ""
            print(f"\nLines for the profile:\n\n{note}{_as_yaml(checkup.settings)}", end="")
    if not checkup.ok:
        raise Exit(1)


def _as_yaml(settings: dict[str, Any]) -> str:
    import yaml

    sections: dict[str, dict[str, Any]] = {}
    for dotted, value in settings.items():
        section, key = dotted.split(".")
        sections.setdefault(section, {})[key] = value
    return yaml.safe_dump(sections, sort_keys=False)
