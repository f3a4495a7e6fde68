"""`hil codebook`: the phases to load into an array, and the patterns that they should give."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hil.cli.options import Json, ProfileName, Settings
from hil.cli.output import print_json, print_table
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.arrays.codebook import Codebook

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
) -> None:
    """Export each beam's quantised phases as CSV, and plot the beam patterns.

    Example: hil codebook --profile usrp-gpio --bits 5 --out my-codebook
    """
    from hil.config.loading import parse_settings
    from hil.config.pipeline import Pipeline
    from hil.experiment.resolution import resolve
    from hil.radio.steering.table import table_entries
    from hil.store.folder import claim

    if bits is not None and not 1 <= bits <= 16:
        raise InputError(f"--bits is {bits}. Give the phase shifters' resolution, from 1 to 16 bits.")
    source = pipeline or (Pipeline.model_validate({}) if profile else "street")
    setup = resolve(source, profile=profile, overrides=parse_settings(settings))
    steering = setup.profile.steering if setup.profile else None
    book = setup.pipeline.array.codebook(wide or setup.wide_beams or bool(steering and steering.wide_beams))
    if steering and book.wide:  # the table is exported before the profile can say that it is loaded
        steering = steering.model_copy(update={"wide_beams": True})
    bits = bits or setup.pipeline.impairments.phase_bits or _DEFAULT_BITS
    entries = list(table_entries(steering, book) if steering else range(book.size))
    facts = {
        "version": 1,
        **setup.pipeline.array.model_dump(),
        "beams": book.beams,
        "wide_beams": book.size - book.beams,
        "bits": bits,
        "step_deg": 360 / 2**bits,
        "fingerprint": book.fingerprint,
    }
    with claim(
        out, parent="codebooks", name=Path(profile or pipeline or "street").stem, resumable=False
    ) as folder:
        _write(folder, book, entries, facts)
    files = sorted(path.name for path in folder.iterdir())
    if json:
        print_json({**facts, "out": str(folder), "files": files})
        return
    print_table(
        [
            ("Array", f"{book.rows} x {book.elements} elements, {book.spacing:g} wavelengths apart"),
            ("Beams", f"{book.beams} narrow and {facts['wide_beams']} wide"),
            ("Entries", f"{min(entries)} to {max(entries)}"),
            ("Phases", f"{bits} bits, in steps of {facts['step_deg']:g} degrees"),
            ("Folder", str(folder)),
            ("Files", ", ".join(files)),
        ]
    )


def _write(folder: Path, book: Codebook, entries: list[int], facts: dict[str, Any]) -> None:
    import json

    from hil.files.atomic import create, write_new
    from hil.report.patterns import pattern_figure
    from hil.report.phase_table import amplitude_lines, phase_lines

    tables = {"phases.csv": phase_lines(book, entries, facts["bits"])}
    if book.size > book.beams:
        tables["amplitudes.csv"] = amplitude_lines(book, entries)
    for name, lines in tables.items():
        with create(folder / name) as file:
            file.writelines(line.encode() for line in lines)
    write_new(folder / "codebook.json", json.dumps(facts, indent=2) + "\n")
    figure = pattern_figure(book, facts["bits"])
    for kind in ("png", "pdf"):
        with create(folder / f"patterns.{kind}") as file:
            figure.savefig(file, format=kind, dpi=150)
