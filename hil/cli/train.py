"""`hil train`"""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated, cast

from typer import Option

from hil.cli.options import DatasetName, DataSettings, Json, PredictorName
from hil.cli.output import print_json, print_table, progress
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.config.sweep import NetworkName
    from hil.datasets.dataset import Dataset
    from hil.prior.model import Model, NetworkTuning


def train(
    dataset: DatasetName,
    out: Annotated[
        str | None, Option("--out", metavar="MODEL", help="The file to write. It must not exist.")
    ] = None,
    seed: Annotated[
        int,
        Option("--seed", metavar="S", min=0, max=2**63 - 1, help="Keys the first weights and the batches."),
    ] = 0,
    features: Annotated[
        str | None,
        Option("--features", metavar="A,B", help="Inputs: `position` (the default) and numeric columns."),
    ] = None,
    epochs: Annotated[
        int, Option("--epochs", metavar="N", min=1, help="The most passes over the data.")
    ] = 100,
    network: Annotated[
        str, Option("--network", metavar="NAME", help="`tuned` on validation scenes, or the `paper`'s.")
    ] = "tuned",
    share: Annotated[
        float, Option("--share", metavar="F", help="Use this fraction of the training scenes.")
    ] = 1.0,
    labels_only: Annotated[
        bool, Option("--labels-only", help="Learn from the best beams alone, and store no power profiles.")
    ] = False,
    predictor: PredictorName = None,
    settings: DataSettings = None,
    json: Json = False,
) -> None:
    """Train a prior on the first 80% of a dataset's scenes, and test it on the rest. Needs torch.

    With --predictor, yours is tested in place of a network, and --out holds power profiles for it.

    Example: hil train street --out my.model
    """
    from hil.api.datasets import fit
    from hil.config.loading import parse_settings

    if out is None and predictor is None:
        raise InputError("Missing option --out. Name the file for the model, as in --out my.model.")
    inputs = None if features is None else [name.strip() for name in features.split(",")]
    overrides = parse_settings(settings)
    with progress("Training") as advance, redirect_stdout(sys.stderr):  # a user's predictor may print
        model, data = fit(
            dataset,
            out,
            seed,
            inputs,
            epochs,
            share,
            labels_only,
            overrides,
            advance,
            cast("NetworkName", network),
            predictor,
        )
    if json:
        facts = {"model": out, "beams": model.beams, "features": model.features, "threshold": model.threshold}
        extras = {"profiles": model.has_measured_profiles, "dropped": sum(data.dropped.values())}
        tuning = model.tuning.model_dump() if model.tuning else None
        print_json(facts | model.training.model_dump() | extras | {"tuning": tuning})
    else:
        _print_summary(model, data, out, predictor)


def _size(samples: int, scenes: int) -> str:
    return f"{samples:,} sample{'s' * (samples > 1)} in {scenes:,} scene{'s' * (scenes > 1)}"


def _tuning_rows(tuning: "NetworkTuning") -> list[tuple[str, str]]:
    if not tuning.validation_samples:
        return [("chosen", "nothing: there are too few samples to validate on")]
    chosen = f"{tuning.epochs} epoch{'s' * (tuning.epochs > 1)}, temperature {tuning.temperature:.2f}"
    ranked = sorted(tuning.feature_bits.items(), key=lambda each: -each[1])
    return [
        ("chosen", f"{chosen}, on {tuning.validation_samples:,} validation samples"),
        *((f"{name} adds", f"{bits:.2f} bits") for name, bits in ranked if name not in tuning.ignored),
        ("adds nothing", ", ".join(tuning.ignored)),
    ]


def _print_summary(model: "Model", data: "Dataset", out: str | None, predictor: str | None) -> None:
    record = model.training
    dropped = ", ".join(f"{count:,} ({cause})" for cause, count in data.dropped.items() if count)
    inputs = ", ".join(model.features)
    if not data.located and model.features == ("position",):
        inputs = "how often each beam wins"
    rows = [
        ("data", f"{data.source}: {model.beams} {'pairs' if model.ue_array else 'beams'}, from {inputs}"),
        *(("note", note) for note in data.notes),
        ("dropped", dropped),
        ("predictor", predictor or ""),
        ("profiles from" if predictor else "trained on", _size(record.train_samples, record.train_scenes)),
        *(_tuning_rows(model.tuning) if model.tuning else ()),
        ("tested on", _size(record.test_samples, record.test_scenes)),
        ("top-1", f"{record.top1:.1%}"),
        ("top-3", f"{record.top3:.1%}"),
        ("gain of top-1", "" if record.top1_gain is None else f"{record.top1_gain:.3f}"),
        (
            "model",
            f"{out}, {'with' if model.has_measured_profiles else 'without'} power profiles" if out else "",
        ),
        ("use it as", f"--predictor {predictor} --model {out}" if predictor and out else ""),
    ]
    print_table(row for row in rows if row[1])
