"""`hil list` and `hil init`: what comes with hil, and files of your own to start from."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli.options import Json
from hil.cli.output import print_json, print_table


def list_shipped(as_json: Json = False) -> None:
    """Show the shipped pipelines, profiles and policies.

    Example: hil list
    """
    from hil.api.shipped import shipped

    groups = shipped()
    if as_json:
        print_json(groups)
        return
    uses = {
        "pipelines": "hil run NAME, hil sweep NAME",
        "profiles": "--profile NAME",
        "policies": "--policy NAME",
    }
    for title, entries in groups.items():
        print(f"{title.capitalize()} ({uses[title]})")
        print_table(("", *entry) for entry in entries.items())
        print()


def init(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="Where to write them, and their models.")
    ] = Path(),
    profile: Annotated[
        str, Option(metavar="NAME", help="The shipped profile nearest to your bench.")
    ] = "usrp-gpio",
) -> None:
    """Write a commented pipeline.yaml and profile.yaml to edit.

    Example: hil init my-lab --profile pluto-external
    """
    import shlex

    from hil.config.starter import write_starter

    paths = write_starter(folder, profile)
    pipeline, bench = (shlex.quote(str(path)) for path in paths[:2])
    print(f"Wrote {', '.join(map(str, paths))}. Try:")
    print(f"  hil run {pipeline} --backend sim")
    print(f"  hil run {pipeline} --backend soapy --profile {bench} --virtual")
    print(f"  hil doctor --profile {bench}")
