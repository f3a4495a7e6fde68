"""The DATASET argument of `hil data` and `hil train`: a file or folder, or a pipeline's scenario."""

from typing import Annotated

from typer import Argument, Option

DatasetName = Annotated[
    str, Argument(metavar="DATASET", help="A table, a file of arrays, a folder of a data set, or a pipeline.")
]
DataSettings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Such as array.elements=16 or dataset.rotation_deg=90."),
]
