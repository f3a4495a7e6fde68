"""`hil codebook`: the phases to load into an array, and the patterns that they should give."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli.options import Json, ProfileName, Settings
from hil.cli.output import print_json, print_table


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
    from hil.api import codebooks
    from hil.config.loading import parse_settings

    exported = codebooks.codebook(
        pipeline, out, profile=profile, bits=bits, wide=wide, ue=ue, overrides=parse_settings(settings)
    )
    book, entries, facts = exported.codebook, exported.entries, exported.facts
    if json:
        print_json(facts)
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
    print_table([*rows, ("Folder", facts["out"]), ("Files", ", ".join(facts["files"]))])
