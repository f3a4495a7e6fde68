"""The named arrays of a file, or in memory, as rows. The array of measurements says how many there are."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from hil.config.dataset import DatasetSettings
from hil.datasets.columns.fields import Fields, TextError, Texts
from hil.datasets.columns.roles import Roles
from hil.datasets.columns.vocabulary import POWER_ROLES, meaning
from hil.datasets.contents import MAX_ROWS
from hil.errors import InputError, warn
from hil.exact.arrays import Bools, Floats
from hil.files.cells import Numbers
from hil.files.containers import by_number
from hil.files.spelling import fold, quote
from hil.files.stored import StoredArray
from hil.files.table_reader import column_name

_as_floats = partial(np.asarray, dtype=np.float64)
_SIONNA_BATCHED_AXES = 7


class ArrayFields(Fields):
    noun = "array"

    def __init__(self, source: str, arrays: Mapping[str, StoredArray], settings: DatasetSettings) -> None:
        self.source, self.notes = source, []
        arrays = _with_scenes_unfolded(self._one_set(dict(arrays), settings))
        labels: dict[str, str] = {}
        self._written: dict[str, StoredArray] = {}
        for key, array in arrays.items():
            if (name := column_name(key)) in labels:
                raise InputError(f"{source} has both {quote(labels[name])} and {quote(key)}. Keep one.")
            labels[name], self._written[name] = "\n".join(key.rsplit("/", 1)), array
        self.roles = Roles(labels, settings.columns)
        self.roles.check(source)
        self._axes = settings.axes
        self._leader = max(self._written, key=self._weight, default=None)
        if self._leader is None or not self._written[self._leader].shape:
            raise InputError(f"{source} holds no array of samples. It has {self.roles.listed(list(labels))}.")
        self._arrays = {self._leader: self._samples_first(self._written[self._leader])}
        self._rows = self._arrays[self._leader].shape[0]
        if self._rows > MAX_ROWS:
            raise InputError(f"{source} passes the limit of {MAX_ROWS:,} rows. Cut it down.")
        for name, array in self._written.items():
            if name not in self._arrays and (fitted := self._fitted(array)):
                self._arrays[name] = fitted
        self.shapes = {
            name: () if math.prod(array.shape[1:]) == 1 and array.dtype.kind != "c" else array.shape[1:]
            for name in self._written
            if (array := self._arrays.get(name))  # type: ignore[assignment]
        }
        self._check_leftovers()

    def _check_leftovers(self) -> None:
        """Arrays that do not fit the rows may show that the rows are the wrong ones, or not all."""
        assert self._leader is not None
        leader, shape = self.roles[self._leader], self._written[self._leader].shape
        for name in (name for name in self._written if name not in self._arrays):
            own, rows = self.roles[name], next(iter(self._written[name].shape), 0)
            if (
                own.role == "position"
                and rows > max(self._rows, 3)
                and rows in shape
                and len(self._arrays) == 1
            ):
                raise self.misfit(name, "samples x 2 or 3 numbers")
            if (
                own.role
                and own.role == leader.role
                and len(shape) > 1
                and self._written[name].shape[1:] == shape[1:]
            ):
                warn(
                    f"{self.source}: {self.roles.listed([name])} is not read. Join it to "
                    f"{self.roles.listed([self._leader])}."
                )
        if len(self._written) == 1 and len(shape) == 2 and 1 < shape[0] < shape[1] / 2 and not self._axes:
            warn(
                f"{self.source} is read as {shape[0]} samples of {shape[1]:,} values. dataset.axes settles "
                "it."
            )

    @property
    def rows(self) -> int:
        return self._rows

    def place(self, row: int) -> str:
        return f"{self.source}, row {row}"

    def numbers(self, name: str) -> Floats:
        array = self._arrays[name]
        if array.dtype.kind in "biuf":
            return array.read(None, _as_floats).reshape(self._rows)
        distinct, rows = self.texts(name)

        def place(index: int) -> str:
            return f"{self.place(int((rows == index).argmax()))}: {quote(name)}"

        try:
            return Numbers(comma_is_usual=False).read(distinct, place)[rows]
        except InputError as error:
            raise TextError(str(error)) from None

    def texts(self, name: str) -> Texts:
        values = itertools.chain.from_iterable(block.ravel() for block in self._arrays[name].blocks())
        return Texts.of(
            value.decode("latin-1") if isinstance(value, bytes) else str(value) for value in values
        )

    def groups(self, name: str) -> Floats:
        return self.numbers(name) if self._arrays[name].dtype.kind in "biuf" else super().groups(name)

    def stored(self, name: str) -> StoredArray:
        return self._arrays[name]

    def stacked(self, names: Sequence[str], wanted: Bools) -> Floats:
        numbers = np.empty((int(wanted.sum()), len(names)))
        for column, name in enumerate(names):
            numbers[:, column] = self.numbers(name)[wanted]
        return numbers

    def misfit(self, name: str, wanted: str) -> InputError:
        assert self._leader is not None
        array, leading = self._written[name], self._written[self._leader].shape
        text = f"{self.source}: {self.roles.listed([name])} has shape {array.shape} and type {array.dtype}"
        beside = f", beside {self.roles.listed([self._leader])} of shape {leading}" * (name != self._leader)
        advice = "Samples run along the first axis."
        if name not in self.shapes and set(array.shape) & set(leading) - {1}:
            other = "element" if self._written[self._leader].dtype.kind == "c" else "beam"
            axes = ["sample" if size in array.shape else other for size in leading]
            example = ",".join(axes) if len(axes) == 2 and axes.count("sample") == 1 else "AXIS,AXIS,..."
            setting = f", or add --set dataset.axes={example}" * (len(leading) > 1)
            advice += f" Transpose the arrays that have them on another{setting}."
        else:
            advice += " If it holds something else, say what under dataset.columns."
        return InputError(f"{text}{beside}, but must be {wanted}. {advice}")

    def _weight(self, name: str) -> tuple[bool, int, int]:
        """The measurements lead: else the labels, else the largest array."""
        own, array = self.roles[name], self._written[name]
        matrix = sum(size > 1 for size in array.shape) > 1
        measured = own.role in ("channels", *POWER_ROLES) and matrix
        labelled = own.role in ("beam", "label") and bool(array.shape)
        return own.rank < 0 and (measured or labelled), 2 * measured or labelled, math.prod(array.shape)

    def _samples_first(self, array: StoredArray) -> StoredArray:
        shape = array.shape
        if self._axes and len(self._axes) == len(shape):
            axis = self._axes.index("sample")
            return array.rearranged(lambda values: np.moveaxis(values, axis, 0)) if axis else array
        if len(shape) == _SIONNA_BATCHED_AXES and 1 in shape[:2]:
            return array.rearranged(lambda values: values.squeeze(shape.index(1)))
        others = {
            each.shape[0] for each in self._written.values() if len(each.shape) == 2 and each.shape[1] <= 3
        }
        lone = len(shape) == 2 and shape[0] == 1 and 1 in others and shape[1] not in others
        if len(shape) == 2 and shape[0] == 1 and not (lone and self._weight(self._leader or "")[1] != 1):
            return array.rearranged(np.ravel)  # MATLAB's row vector
        return array

    def _fitted(self, array: StoredArray) -> StoredArray | None:
        assert self._leader is not None
        shape, leading = array.shape, self._written[self._leader].shape
        if shape == leading:
            return self._samples_first(array)
        if shape[:1] == (self._rows,):
            return array
        if shape[:2] == (1, self._rows):
            return array.rearranged(lambda values: values[0])
        if self._axes and len(shape) == 2 and shape[1] == self._rows:
            return array.rearranged(np.transpose)
        return None

    def _one_set(self, arrays: dict[str, StoredArray], settings: DatasetSettings) -> dict[str, StoredArray]:
        """Of several sites, base stations or groups, the arrays of one. Groups named as scenes are joined."""
        arrays = self._choose(arrays, r"scenario_?(\d+)[_/]", "site", settings.site)
        station = str(1 + (settings.tx_index or 0))
        if any(re.search(r"\{2\}", name) for name in arrays):
            self.notes.append(
                f"Of several base stations, number {station} is read; dataset.tx_index counts from 0."
            )
            arrays = self._choose(arrays, r"\{(\d+)\}", "tx_index", station)
        while len({name.partition("/")[0] for name in arrays}) == 1 and all("/" in name for name in arrays):
            arrays = {name.partition("/")[2]: array for name, array in arrays.items()}
        groups: dict[str, dict[str, StoredArray]] = defaultdict(dict)
        for name in sorted((name for name in arrays if "/" in name), key=by_number):
            group, _, member = name.rpartition("/")
            groups[group][member] = arrays[name]
        measured = {
            group: members
            for group, members in groups.items()
            if any(meaning(member).role in ("channels", "beam", "label", *POWER_ROLES) for member in members)
        }
        if len(measured) < 2 or len({frozenset(members) for members in measured.values()}) > 1:
            return arrays
        if settings.part is not None and (
            chosen := [each for each in measured if fold(each) == fold(settings.part)]
        ):
            return measured[chosen[0]]
        if settings.part is None and all(
            meaning(group.rpartition("/")[2]).role == "scene" for group in measured
        ):
            self.notes.append(
                f"Each of the {len(measured)} groups, from {quote(next(iter(measured)))} on, is a scene."
            )
            return self._joined(list(measured.values()))
        raise InputError(
            f"{self.source} holds several groups of samples. Name one with dataset.part. "
            f"They are {', '.join(list(measured)[:12])}."
        )

    def _choose(
        self, arrays: dict[str, StoredArray], pattern: str, key: str, wanted: str | None
    ) -> dict[str, StoredArray]:
        tags = {name: re.search(pattern, name, re.IGNORECASE) for name in arrays}
        offered = sorted({tag[1] for tag in tags.values() if tag}, key=int)
        wanted = wanted and re.sub(r"\D", "", wanted)
        if offered and (wanted not in offered if wanted else len(offered) > 1):
            raise InputError(
                f"{self.source} holds data of several places, numbered {', '.join(offered)}, and one prior "
                f"cannot cover them. Choose one with dataset.{key}."
            )
        return {
            name.replace(tag[0], "") if tag else name: arrays[name]
            for name, tag in tags.items()
            if not tag or wanted in (None, tag[1])
        }

    def _joined(self, groups: list[dict[str, StoredArray]]) -> dict[str, StoredArray]:
        joined = {}
        for member, first in groups[0].items():
            parts = [group[member] for group in groups]
            if all(part.shape and part.shape[1:] == first.shape[1:] for part in parts):
                shape = (sum(part.shape[0] for part in parts), *first.shape[1:])
                blocks = partial(lambda parts: (block for part in parts for block in part.blocks()), parts)
                joined[member] = StoredArray(shape, np.result_type(*(part.dtype for part in parts)), blocks)
        counts = [[group[member].shape[0] for group in groups] for member in joined]
        largest = max(counts, key=sum, default=[0] * len(groups))
        if any(each != largest and sum(each) == sum(largest) for each in counts):
            raise InputError(f"{self.source}: the arrays of a group differ in their number of samples.")
        return joined | {"scene": StoredArray.of(np.repeat(np.arange(len(groups)), largest))}


def _with_scenes_unfolded(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """Positions of scenes x users x 2 or 3 show that the arrays have an axis of scenes in front."""
    grids = [
        array.shape[:2]
        for name, array in arrays.items()
        if meaning(name).role == "position" and array.shape[2:] in ((2,), (3,))
    ]
    grid = next((grid for grid in grids if min(grid) > 1), None)
    if (
        grid is None
        or any(meaning(name).role == "scene" for name in arrays)
        or sum(array.shape[:2] == grid for array in arrays.values()) < 2
    ):
        return arrays

    def unfolded(array: StoredArray) -> StoredArray:
        rest = array.shape[2:]
        return StoredArray(
            (math.prod(grid), *rest),
            array.dtype,
            lambda: (block.reshape(-1, *rest) for block in array.blocks()),
        )

    rows = {name: unfolded(array) if array.shape[:2] == grid else array for name, array in arrays.items()}
    return rows | {"scene": StoredArray.of(np.repeat(np.arange(grid[0]), grid[1]))}
