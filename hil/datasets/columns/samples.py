"""From the fields of a file to its samples: position, scene, time, measurement and side information."""

import math

import numpy as np

from hil.datasets.columns import measurement as measurements
from hil.datasets.columns.fields import MAX_SIDE_COLUMNS, Fields, TextError
from hil.datasets.columns.labels import beam_numbers, first_readable, label_names
from hil.datasets.columns.long_table import read_long
from hil.datasets.columns.measurement import MeasuredColumns
from hil.datasets.columns.position import find_position
from hil.datasets.columns.times import find_times
from hil.datasets.contents import FOLD, Contents, Request
from hil.errors import InputError, warn
from hil.exact.arrays import Floats, Ints
from hil.files.spelling import quote

_OUTRIGHT = 2
"""Names of a lower rank have the word `scene`."""


def read_samples(fields: Fields, request: Request) -> Contents:
    roles, notes = fields.roles, list(fields.notes)
    found = measurements.candidates(fields)
    bulk = set(found[0]) if found else set()
    single = [name for name, shape in fields.shapes.items() if not shape and name not in bulk]
    if len(single) > MAX_SIDE_COLUMNS:
        raise InputError(
            f"{fields.source} has over {MAX_SIDE_COLUMNS} columns of side information. Remove some."
        )
    fields.expect(single)
    if not fields.rows:
        raise InputError(f"{fields.source} has no rows of data.")
    position = find_position(fields, request.settings.position_unit)
    positions = position.values if position else np.zeros((fields.rows, 2))
    scene, scenes = _scenes(fields, np.arange(fields.rows))
    times, labels = find_times(fields), label_names(fields)
    placing = [*(position.names if position else []), *([scene] if scene else [])]

    rows, sweeps = np.arange(fields.rows), None
    measured = measurements.choose(fields, found, labels[0] if labels else None, request)
    if measured and measurements.is_guess(fields, measured.names) and not labels:
        what, key = ("channels", "channels") if measured.kind == "channels" else ("powers", "power")
        warn(
            f"{fields.source}: {roles.listed(measured.names)}: taken for the {what}. dataset.columns.{key} "
            "settles it."
        )
    if measured is None and (long := read_long(fields, positions, scenes, times, placing)):
        measured, sweeps = long
        rows, labels = sweeps.first_rows, [name for name in labels if name not in measured.names]
        labels = [
            name for name in labels if fields.shapes.get(name) == () and sweeps.constant(fields.groups(name))
        ]
        # What was guessed to be the scene, such as `seq`, may turn out to number the sweeps.
        if scene is None or roles[scene].rank >= _OUTRIGHT:
            again = _scenes(fields, rows)
            scene, scenes = (scene, scenes) if again[0] == scene else again
        placing = [*(position.names if position else []), *([scene] if scene else [])]
    measured = measured or _from_labels(fields, labels)
    checked_by, own_labels = first_readable(fields, labels) if measured.kind != "labels" else (None, None)

    # The label is ground truth, so it is never offered as side information.
    truths = [
        name for name in labels if roles[name].role == "beam" or "beam" in name or roles[name].says("best")
    ]
    taken = {
        FOLD,
        *placing,
        *measured.names,
        *truths,
        *(name for names in found if roles[names[0]].is_plain and roles[names[0]].role for name in names),
    }
    columns = side_columns(fields, [name for name in roles.labels if name not in taken], notes)
    columns = {
        name: values[rows] for name, values in columns.items() if sweeps is None or sweeps.constant(values)
    }
    read_as = {
        "position": position and position.names,
        "scene": scene and [scene],
        "time": times and [times[0]],
        {"labels": "best beam", "channels": "channels"}.get(measured.kind, "powers"): measured.names,
    }
    used = {FOLD, *(name for names in read_as.values() for name in names or ())}
    unused = [
        name
        for name in roles.labels
        if name not in used and name not in columns and f"{name}_0" not in columns
    ]
    if checked_by:
        notes.append(
            f"The best beam comes from what was measured, and not from {roles.listed([checked_by])}."
        )
    if scene is None:
        notes += _hints_of_a_scene(columns)
    if position is None:
        _tell_of_no_position(fields, columns, notes)
    return Contents(
        positions=positions[rows],
        geographic=bool(position and position.geographic),
        located=position is not None,
        scenes=None if scenes is None else scenes[rows],
        times_s=times[1][rows] if times else None,
        kind=measured.kind,
        shape=measured.shape,
        values=measured.values,
        place=lambda row: fields.place(int(rows[row])),
        columns=columns,
        notes=[*notes, *(position.notes if position else []), *measured.notes],
        read_as={role: roles.listed(names).replace("`", "") for role, names in read_as.items() if names},
        unused=[roles.spelt(name) for name in unused],
        labels=None if own_labels is None else own_labels[rows],
        labels_are_best=bool(checked_by and roles[checked_by].role == "label" and roles[checked_by].rank < 1),
        beam_ids=measured.beam_ids,
        unit_stated=measured.unit_stated,
        ue_size=measured.ue_size,
        folds=fields.numbers(FOLD)[rows] if fields.shapes.get(FOLD) == () else None,
    )


def side_columns(fields: Fields, names: list[str], notes: list[str]) -> dict[str, Floats]:
    """Those that hold numbers. A matrix gives one column for each of its own: `name_0`, `name_1`, ..."""
    fields.expect([name for name in names if fields.shapes.get(name) == ()])
    columns: dict[str, Floats] = {}
    for name in names:
        shape = fields.shapes.get(name)
        if shape == ():
            try:
                if not np.isnan(values := fields.numbers(name)).all():
                    columns[name] = values
            except TextError as error:
                if fields.roles[name].role != "time":
                    cell = str(error).removeprefix(f"{fields.source}, ").rpartition(", which")[0]
                    notes.append(f"A column with text is not side information ({cell}).")
        elif shape is None or len(shape) > 1 or fields.stored(name).dtype.kind not in "biuf":
            notes.append(f"{quote(name)} is not side information: it is not real numbers for each sample.")
        elif len(columns) + math.prod(shape) > MAX_SIDE_COLUMNS:
            notes.append(f"{quote(name)} is not side information: it passes {MAX_SIDE_COLUMNS} columns.")
        else:
            parts = fields.stored(name).read().T
            columns |= {f"{name}_{index}": part.astype(np.float64) for index, part in enumerate(parts)}
    return columns


def _scenes(fields: Fields, rows: Ints) -> tuple[str | None, Floats | None]:
    """The likeliest column that divides these rows. Under a name other than `scene`, it must do so in whole
    numbers or names, and into more than single rows."""
    single: tuple[str | None, Floats | None] = None, None
    for name in fields.roles.having("scene"):
        rank = fields.roles[name].rank
        if fields.shapes.get(name) != ():
            if rank < _OUTRIGHT:
                raise fields.misfit(name, f"{fields.rows} scene numbers or names")
            continue
        scenes = fields.groups(name)
        known = scenes[rows][np.isfinite(scenes[rows])]
        count = len(np.unique(known))
        divides = count <= len(rows) / 2 < len(known) and (known == np.rint(known)).all()
        if count > (rank >= 0) and (rank < _OUTRIGHT or divides):
            return name, scenes
        if count and rank < _OUTRIGHT:
            single = name, scenes
    return single


def _from_labels(fields: Fields, labels: list[str]) -> MeasuredColumns:
    roles = fields.roles
    if not labels:
        raise InputError(
            f"{fields.source}: no {fields.noun} holds the measurements. It has "
            f"{roles.listed(list(roles.labels))}, "
            + (
                "and needs `beam` (the best beam), `power_0`, `power_1`, ... (linear), `power_db_0`, "
                "`power_db_1`, ..., or `beam` and `power_db` in a row for each beam. "
                if fields.noun == "column"
                else "and needs one of the arrays channels, powers, powers_db and beams. "
            )
            + "Name yours with dataset.columns.label, power, channels, or beam and power."
        )
    name, notes = labels[0], []
    if name not in fields.shapes:
        raise fields.misfit(name, f"{fields.rows} beam numbers")
    if roles[name].says("chosen") and roles[name].rank >= 0:
        warn(
            f"{fields.source}: {roles.listed([name])} is taken for the best beam. dataset.columns.label "
            "settles it."
        )
    if labels[1:]:
        notes.append(
            f"The best beam is {roles.listed([name])}, and not {roles.listed(labels[1:])}; "
            "dataset.columns.label changes that."
        )
    numbers = beam_numbers(fields, name)
    _, others = first_readable(
        fields, [each for each in labels[1:] if not roles[each].says("chosen") and roles[each].owner != "ue"]
    )
    unsure = roles[name].rank >= 0 and not (roles[name].role == "label" and roles[name].rank < 1)
    if unsure and others is not None and len(np.unique(others)) > 2 and np.mean(others == numbers) < 0.99:
        warn(f"{fields.source}: {notes.pop()}")
    return MeasuredColumns("labels", (), lambda wanted: numbers[wanted], [name], notes=notes)


def _hints_of_a_scene(columns: dict[str, Floats]) -> list[str]:
    """For columns whose few values each fill one stretch of rows."""
    likely = []
    for name, values in columns.items():
        stretches = 1 + np.count_nonzero(values[1:] != values[:-1])
        if 1 < stretches <= len(values) / 4 and stretches == len(np.unique(values)):
            likely.append(name)
    return [
        f"No scene was found. If {quote(name)} numbers the drives, set dataset.columns.scene={name}."
        for name in likely[:3]
    ]


def _tell_of_no_position(fields: Fields, columns: dict[str, Floats], notes: list[str]) -> None:
    text = "no position, so the prior is how often each beam wins."
    roles = fields.roles
    measures = [
        name
        for name, values in columns.items()
        if len(np.unique(values)) > 2 and (name not in roles.labels or roles[name].role is None)
    ]
    measures = [name for name in roles.having("position") if roles[name].owner != "station"] + measures * (
        len(measures) > 1
    )
    if not measures:
        notes.append(f"The data has {text}")
    else:
        warn(
            f"{fields.source} has {text} If it is among {', '.join(map(quote, measures[:6]))}, name it with "
            "dataset.columns.x and y, or lat and lon, or position."
        )
