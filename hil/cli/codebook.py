"""`hil codebook`: the phases to load into an array, and the patterns that they should give."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli.options import Json, ProfileName, Settings
from hil.cli.output import print_json, print_table
from hil.errors import InputError

_DEFAULT_BITS = 6


def codebook(
    pipeline: Annotated[
        str | None,
        Argument(metavar="PIPELINE", help="Whose array to export: street, unless --profile is given."),
    ] = None,
    profile: ProfileName = None,
    bits: Annotated[
        int | None,
        Option("--bits", metavar="N", help="Phase resolution. Unset: impairments.phase_bits, or else 6."),
    ] = None,
    wide: Annotated[bool, Option("--wide", help="Add the wide beams of hierarchical search.")] = False,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="A new folder. Unset, a dated one in codebooks/.")
    ] = None,
    settings: Settings = None,
    json: Json = False,
    ue: Annotated[bool, Option("--ue", help="Export ue_array in place of the base station's array.")] = False,
) -> None:
    """Export each beam's quantised phases as CSV, and plot the beam patterns, computed or measured.

    Example: hil codebook --profile usrp-gpio --bits 5 --out my-codebook
    """
    from hil.config.loading import parse_settings
    from hil.config.pipeline import Pipeline
    from hil.config.steering import Steering
    from hil.experiment.resolution import resolve
    from hil.radio.steering.table import table_entries
    from hil.report.codebook_export import export_codebook
    from hil.store.folder import claim

    if bits is not None and not 1 <= bits <= 16:
        raise InputError(f"--bits is {bits}. Give the phase shifters' resolution, from 1 to 16 bits.")
    source = pipeline or (Pipeline.model_validate({}) if profile else "street")
    setup = resolve(source, profile=profile, overrides=parse_settings(settings))
    if ue and setup.pipeline.ue_array is None:
        raise InputError(
            "--ue exports ue_array, which is not set. Add it, such as --set ue_array.elements=8."
        )
    steering = setup.profile and (setup.profile.ue_steering if ue else setup.profile.steering)
    wide = wide or bool(steering and steering.wide_beams)
    if ue or setup.pipeline.ue_array is None:
        wide = wide or setup.wide_beams
    book = setup.pipeline.codebook(wide).ue if ue else setup.pipeline.array.codebook(wide)
    assert book is not None
    # The table is exported before the profile can say that its wide beams are loaded.
    steering = (steering or Steering.model_validate({})).model_copy(update={"wide_beams": wide})
    entries = list(table_entries(steering, book))
    with claim(
        out, parent="codebooks", name=Path(profile or pipeline or "street").stem, resumable=False
    ) as folder:
        facts = export_codebook(
            folder, book, entries, bits or setup.pipeline.impairments.phase_bits or _DEFAULT_BITS
        )
    files = sorted(path.name for path in folder.iterdir())
    if json:
        print_json({**facts, "out": str(folder), "files": files})
        return
    if book.has_weights:
        rows = [
            ("Array", f"{book.rows} x {book.elements} elements, {book.spacing:g} wavelengths apart"),
            ("Beams", f"{book.beams} narrow and {facts['wide_beams']} wide"),
            ("Phases", f"{facts['bits']} bits, in steps of {facts['step_deg']:g} degrees"),
        ]
    else:
        first, last = facts["span_deg"]
        rows = [
            ("Beams", book.description),
            ("Angles", f"{facts['angles']}, from {first:.1f} to {last:.1f} degrees"),
        ]
    rows.insert(2, ("Entries", f"{min(entries)} to {max(entries)}"))
    print_table([*rows, ("Folder", str(folder)), ("Files", ", ".join(files))])
