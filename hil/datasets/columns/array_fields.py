"""The named arrays of a file, or in memory, as rows. The array of measurements says how many there are."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hil.config.dataset import DatasetSettings
from hil.datasets.columns.axis_signs import with_signs
from hil.datasets.columns.fields import Fields, TextError, Texts
from hil.datasets.columns.grids import unfold
from hil.datasets.columns.roles import Roles
from hil.datasets.columns.sample_axis import (
    MEASURED_ROLES,
    POSITION,
    axes_setting,
    configured_size,
    leading_array,
    long_axes,
    sample_axis,
    sample_counts,
)
from hil.datasets.columns.vocabulary import POWER_ROLES, STRANGE, meaning
from hil.datasets.contents import MAX_ROWS, Request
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

    def __init__(self, source: str, arrays: Mapping[str, StoredArray], request: Request) -> None:
        self.source, self.notes, settings = source, [], request.settings
        self._name(self._one_set(dict(arrays), settings), settings)
        self._axes = settings.axes
        self._counts = sample_counts(self._written, self.roles)
        self._leader = leading_array(source, self._written, self.roles, self._counts)
        leading, self._axis = self._written[self._leader], 0
        if self._axes and len(self._axes) == len(leading.shape) and not self._unfolded:
            self._axis = self._axes.index("sample")
        elif not self._axes and not self._unfolded and len(leading.shape) != _SIONNA_BATCHED_AXES:
            shown = f"{source}: {self.roles.listed([self._leader])}"
            if self.roles[self._leader].role != "position":
                self._axis = sample_axis(shown, self._leader, leading, self.roles, self._counts, request)
        self._arrays = {self._leader: self._samples_first(leading)}
        self._rows = self._arrays[self._leader].shape[0]
        if self._rows > MAX_ROWS:
            raise InputError(f"{source} passes the limit of {MAX_ROWS:,} rows. Cut it down.")
        for name, array in self._written.items():
            if name not in self._arrays and (fitted := self._fitted(array)):
                self._arrays[name] = fitted
        self._transpose_positions()
        self.shapes = {
            name: () if math.prod(array.shape[1:]) == 1 and array.dtype.kind != "c" else array.shape[1:]
            for name in self._written
            if (array := self._arrays.get(name))  # type: ignore[assignment]
            # Pictures and point clouds have more axes than powers can, unless those are named.
            and (
                self.roles[name].role
                or array.dtype.kind == "c"
                or len(long_axes(array.shape)) < 4
                or self._axes
            )
        }
        for name, shape in self.shapes.items():
            if shape and (name == self._leader or self.roles[name].role in MEASURED_ROLES):
                array, places = self._arrays[name], self._unfolded or (self._axis,)
                self._arrays[name] = with_signs(
                    name, array, self._written, self.roles, places, configured_size(array, request)
                )
        self._check_leftovers()

    def _name(self, arrays: dict[str, StoredArray], settings: DatasetSettings) -> None:
        """Give the arrays their names and roles, with any grid of samples laid out as rows."""
        labels: dict[str, str] = {}
        named: dict[str, StoredArray] = {}
        for key, array in arrays.items():
            if (name := column_name(key)) in labels:
                raise InputError(f"{self.source} has both {quote(labels[name])} and {quote(key)}. Keep one.")
            labels[name], named[name] = "\n".join(key.rsplit("/", 1)), array
        rows = unfold(self.source, named, Roles(labels, settings.columns), settings.axes)
        self._written, self._unfolded = rows.arrays, rows.sample_axes
        self.notes += rows.notes
        self.roles = Roles({name: labels.get(name, name) for name in rows.arrays}, settings.columns)
        self.roles.check(self.source)
        if rows.position:
            own = self.roles[rows.position]
            self.roles.meanings[rows.position] = replace(own, role="position", rank=1, owner=None)
        # Machine learning calls its inputs X and its targets y. A matrix is not one coordinate.
        inputs, targets = (rows.arrays.get(name) for name in "xy")
        if inputs and targets and len(long_axes(inputs.shape)) > len(long_axes(targets.shape)) == 1:
            for name, role in (("x", None), ("y", "label")):
                if self.roles[name].rank >= 0:
                    self.roles.meanings[name] = replace(self.roles[name], role=role, rank=STRANGE)

    def _transpose_positions(self) -> None:
        """MATLAB's toolboxes keep points as 3 x N."""
        counts = [each for each in self._counts if each.strength == POSITION and each.samples == self._rows]
        if not any(count.name in self._arrays for count in counts):
            for name in (count.name for count in counts if len(self._written[count.name].shape) == 2):
                self._arrays[name] = self._written[name].rearranged(np.transpose)
                shape = self._written[self._leader].shape
                if self._rows in shape[1:] and shape[0] == self._rows and not self._axes:
                    warn(
                        f"{self.source}: {self.roles.listed([name])} has its samples in columns, and "
                        f"{self.roles.listed([self._leader])} of shape {shape} may too. It is read by rows. "
                        f"Set {axes_setting(self._written[self._leader], 0)} if so, or else "
                        f"{axes_setting(self._written[self._leader], len(shape) - 1)}."
                    )
                elif self.roles[name].rank >= 0:
                    warn(
                        f"{self.source}: {self.roles.listed([name])} has shape {self._written[name].shape}, "
                        f"and is read as {self._rows:,} positions. To confirm that, transpose it or set "
                        f"dataset.columns.position={name}; if not, set dataset.columns.ignore={name}."
                    )

    def _check_leftovers(self) -> None:
        """Other arrays may show that the rows are the wrong ones, or not all."""
        leader, shape = self.roles[self._leader], self._written[self._leader].shape
        for name in (name for name in self._written if name not in self._arrays):
            own = self.roles[name]
            if own.role and own.role == leader.role and shape[1:] == self._written[name].shape[1:] != ():
                warn(
                    f"{self.source}: {self.roles.listed([name])} is not read. Join it to "
                    f"{self.roles.listed([self._leader])}."
                )
        for names in self.roles.series():
            own = self.roles[names[0]]
            # DeepSense numbers the panels of one base station, unit1_pwr1 to unit1_pwr4.
            if (
                self._leader in names
                and self.shapes.get(names[0])
                and own.rank >= 0
                and "unit1" not in own.words
                and own.role in POWER_ROLES
            ):
                warn(
                    f"{self.source}: {self.roles.listed(names)} are joined as more beams of each sample. "
                    f"If they are panels of one base station, set dataset.columns.power={','.join(names)}. "
                    f"If they are other drives or base stations, name one: dataset.columns.power={names[0]}."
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

    def has_rows(self, name: str) -> bool:
        return name in self._arrays

    def stacked(self, names: Sequence[str], wanted: Bools) -> Floats:
        numbers = np.empty((int(wanted.sum()), len(names)))
        for column, name in enumerate(names):
            numbers[:, column] = self.numbers(name)[wanted]
        return numbers

    def misfit(self, name: str, wanted: str) -> InputError:
        array, leading = self._written[name], self._written[self._leader].shape
        text = f"{self.source}: {self.roles.listed([name])} has shape {array.shape} and type {array.dtype}"
        beside = f", beside {self.roles.listed([self._leader])} of shape {leading}" * (name != self._leader)
        advice = "Samples run along the first axis."
        if name not in self.shapes and self._rows in array.shape[1:]:
            advice += " Transpose the arrays that have them on another."
        else:
            advice += " If it holds something else, say what under dataset.columns."
        return InputError(f"{text}{beside}, but must be {wanted}. {advice}")

    def _samples_first(self, array: StoredArray) -> StoredArray:
        shape = array.shape
        if self._axis:
            return array.rearranged(lambda values: np.moveaxis(values, self._axis, 0))
        if self._axes and len(self._axes) == len(shape):
            return array
        if len(shape) == _SIONNA_BATCHED_AXES and 1 in shape[:2]:
            return array.rearranged(lambda values: values.squeeze(shape.index(1)))
        others = {
            each.shape[0] for each in self._written.values() if len(each.shape) == 2 and each.shape[1] <= 3
        }
        lone = len(shape) == 2 and shape[0] == 1 and 1 in others and shape[1] not in others
        labelled = (
            self.roles[self._leader].role in ("beam", "label") or self.roles[self._leader].number is not None
        )
        if len(shape) == 2 and shape[0] == 1 and (labelled or not lone):
            return array.rearranged(np.ravel)  # MATLAB's row vector
        return array

    def _fitted(self, array: StoredArray) -> StoredArray | None:
        shape, leading = array.shape, self._written[self._leader].shape
        if shape == leading:
            return self._samples_first(array)
        if shape[:1] == (self._rows,):
            return array
        if shape[:2] == (1, self._rows):
            return array.rearranged(lambda values: values[0])
        if (self._axes or self._axis) and len(shape) == 2 and shape[1] == self._rows:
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
