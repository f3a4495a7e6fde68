"""Arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, Option

ProfileName = Annotated[
    str | None, Option("--profile", metavar="PROFILE", help="A shipped hardware profile or a YAML file.")
]
BenchProfile = Annotated[
    str, Option("--profile", metavar="PROFILE", help="A shipped hardware profile or a YAML file.")
]
Virtual = Annotated[bool, Option("--virtual", help="Rehearse the profile on the virtual SoapySDR radio.")]
DatasetPath = Annotated[
    str | None, Option("--dataset", metavar="PATH", help="Draw trials from this dataset's test scenes.")
]
ModelPath = Annotated[str | None, Option("--model", metavar="FILE", help="A prior from `hil train`.")]
PredictorName = Annotated[
    str | None,
    Option("--predictor", metavar="NAME", help="Your own prior: file.py:name, or an ONNX file."),
]
Trials = Annotated[int | None, Option("--trials", metavar="N", help="Number of alignments.")]
Seed = Annotated[int | None, Option("--seed", metavar="S", help="Keys every random stream.")]
InOrder = Annotated[
    bool, Option("--in-order", help="Play each scene as a drive, row after row, for a policy to follow.")
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override any key, such as array.elements=16 or profile.notes=bench. Repeatable.",
    ),
]
InProcess = Annotated[
    bool, Option("--in-process", help="Run the three roles in one process, with no sockets.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output, and nothing else.")]
AllowChangedPolicy = Annotated[
    bool,
    Option("--allow-changed-policy", help="With --resume: go on although your policy or predictor changed."),
]
DatasetName = Annotated[
    str, Argument(metavar="DATASET", help="A table, a file of arrays, a folder of a data set, or a pipeline.")
]
DataSettings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Such as array.elements=16 or dataset.rotation_deg=90."),
]
