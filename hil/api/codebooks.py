"""`hil.codebook`: the phases to load into an array, and the patterns that they should give."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.api.choices import Overrides
from hil.arrays.codebook import Codebook
from hil.config.array import ENDS
from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.steering import Steering
from hil.errors import InputError
from hil.exact import maths
from hil.experiment.in_memory import PathLike, as_path
from hil.experiment.resolution import resolve
from hil.files.display import Tabular
from hil.radio.steering.stored_beams import table_entries
from hil.report.codebook_export import export_codebook, figure_of
from hil.store.folder import claim

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_BITS = 6


@dataclass(frozen=True)
class ExportedCodebook(Tabular):
    codebook: Codebook
    entries: list[int]
    """The number of each beam in the array's own table."""
    folder: Path
    facts: dict[str, Any]
    """What `hil codebook --json` prints."""

    def plot(self) -> "Figure":
        """The patterns of the beams."""
        return figure_of(self.codebook, self.facts.get("bits", _DEFAULT_BITS))

    def _title(self) -> str:
        return self.codebook.description

    def _records(self) -> list[dict[str, Any]]:
        return [self.facts]


def codebook(
    pipeline: str | Path | None = None,
    out: PathLike | None = None,
    *,
    profile: str | Path | None = None,
    bits: int | None = None,
    wide: bool = False,
    ue: bool = False,
    overrides: Overrides | None = None,
) -> ExportedCodebook:
    """Write each beam's quantised phases and the plots of its pattern, as `hil codebook` does.

    `out` is a new folder, by default a dated one under codebooks/. `wide` adds the wide beams, and `ue` takes
    the UE's array in place of the base station's.
    """
    if bits is not None and not 1 <= bits <= 16:
        raise InputError(f"--bits is {bits}. Give the phase shifters' resolution, from 1 to 16 bits.")
    source = pipeline or (Pipeline.model_validate({}) if profile else "street")
    setup = resolve(source, profile=profile, overrides=overrides)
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
        None if out is None else as_path(out),
        parent="codebooks",
        name=Path(profile or pipeline or "street").stem,
        resumable=False,
    ) as folder:
        facts = export_codebook(
            folder, book, entries, bits or setup.pipeline.impairments.phase_bits or _DEFAULT_BITS
        )
    files = sorted(path.name for path in folder.iterdir())
    return ExportedCodebook(book, entries, folder, {**facts, "out": str(folder), "files": files})


def describe_beams(beams: Sequence[int], *, overrides: Overrides | None = None) -> dict[str, Any]:
    """The `names` of a plan's beams under these keys of `array` and `ue_array`, as in `hil plan --set`.

    `overlap` is the most power that a path along one gives another, over its own. The paper takes it for 0.
    """
    if other := [key for key in overrides or () if key.partition(".")[0] not in ENDS]:
        raise InputError(f"{other[0]} has no effect here. Only array and ue_array bear on a plan's beams.")
    book, beams = revise(Pipeline.model_validate({}), overrides).codebook(), list(beams)
    if not beams or not 0 <= min(beams) <= max(beams) < book.beams:
        raise InputError(f"The codebook has {book.description}. Give beams from 0 to {book.beams - 1}.")
    heard = (book.respond(book.channels_along([beam])[:, :, None])[0, beams, 0] for beam in beams)
    powers = np.array([maths.power(each) for each in heard])
    return {
        "codebook": book.description,
        "codebook_beams": book.beams,
        "names": [book.name_of(beam) for beam in beams],
        "overlap": round(float((powers / powers.diagonal()[:, None] - np.eye(len(beams))).max()), 3),
    }
