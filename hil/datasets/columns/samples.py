"""From the fields of a file to its samples: position, scene, time, measurement and side information."""

from dataclasses import replace

import numpy as np

from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns import evidence
from hil.datasets.columns import measurement as measurements
from hil.datasets.columns.fields import MAX_SIDE_COLUMNS, Fields
from hil.datasets.columns.labels import (
    Labels,
    choose_label,
    find_labels,
    first_readable,
    names_a_beam,
    names_the_best,
)
from hil.datasets.columns.long_table import read_long
from hil.datasets.columns.measured import MeasuredColumns
from hil.datasets.columns.position import find_position
from hil.datasets.columns.scenes import OUTRIGHT, find_scenes, hints_of_a_scene
from hil.datasets.columns.side import reserve_features, side_information
from hil.datasets.columns.sites import choose_site
from hil.datasets.columns.times import choose_times
from hil.datasets.contents import FOLD, Contents, Request
from hil.errors import InputError, warn
from hil.exact.arrays import Floats
from hil.files.spelling import fold, quote


def read_samples(fields: Fields, request: Request) -> Contents:
    roles, notes = fields.roles, list(fields.notes)
    reserved = reserve_features(fields, request.features)
    aside = set(roles.having("ignore")) & set(map(fold, request.features))
    found = [names for names in measurements.candidates(fields) if names[0] not in aside]
    bulk = set(found[0]) if found else set()
    single = [name for name, shape in fields.shapes.items() if not shape and name not in bulk]
    if len(single) > MAX_SIDE_COLUMNS:
        raise InputError(
            f"{fields.source} has over {MAX_SIDE_COLUMNS:,} columns of side information. Remove some, or "
            "save them as one array in an NPZ file."
        )
    fields.expect(single)
    if not fields.rows:
        raise InputError(f"{fields.source} has no rows of data.")
    position = find_position(fields, request.settings.position_unit)
    positions = position.values if position else np.zeros((fields.rows, 2))
    rows, sweeps = np.arange(fields.rows), None
    scene, scenes, scene_doubt = find_scenes(fields, rows)
    times, labels = choose_times(fields, scenes, positions, notes), find_labels(fields)
    placing = [*(position.names if position else []), *([scene] if scene else [])]
    site = choose_site(fields, request.settings.site)

    refuted = [f"The values of {_ends(fields, names)} are a feature" for names in reserved if not found]
    measured = measurements.choose(fields, found, _witness(fields, labels), request, refuted)
    groups = [each for each in (site.of_row if site else None, scenes) if each is not None]
    if measured is None and (long := read_long(fields, positions, groups, times, placing)):
        measured, sweeps = long
        rows = sweeps.first_rows
        kept = [
            name for name in labels.proposed if name not in measured.names and fields.shapes.get(name) == ()
        ]
        labels = replace(labels, proposed=[name for name in kept if sweeps.constant(fields.groups(name))])
        # What was guessed to be the scene, such as `seq`, may turn out to number the sweeps.
        if scene is None or roles[scene].rank >= OUTRIGHT:
            again = find_scenes(fields, rows)
            scene, scenes, scene_doubt = again._replace(numbers=scenes) if again.name == scene else again
        placing = [*(position.names if position else []), *([scene] if scene else [])]
    measured = measured or _from_labels(fields, labels, positions, request, refuted)
    if reserved and sweeps is None:
        _doubt_features(fields, reserved, _witness(fields, labels), measured)
    notes += [f"{reason}, so they are not the powers." for reason in refuted]
    checked_by, own_labels = first_readable(fields, labels.names if measured.kind != "labels" else [])
    if scene_doubt:
        warn(f"{fields.source}: {scene_doubt}")

    # The label is ground truth, so it is never offered as side information.
    truths = [
        name
        for name in labels.proposed
        if roles[name].role == "beam" or "beam" in name or roles[name].says("best")
    ]
    truths += [
        name for names in roles.series() if measurements.codebook_sizes(fields, names) for name in names
    ]
    taken = {
        FOLD,
        *placing,
        *measured.names,
        *truths,
        *(name for names in found if roles[names[0]].is_plain and roles[names[0]].role for name in names),
    }
    others = [name for name in roles.labels if name not in taken]
    columns, arrays = side_information(fields, others, notes, request.features)
    columns = {
        name: values[rows] for name, values in columns.items() if sweeps is None or sweeps.constant(values)
    }
    arrays = {
        name: values if sweeps is None else values[rows]
        for name, values in arrays.items()
        if sweeps is None or all(map(sweeps.constant, values.T.astype(np.float64)))
    }
    read_as = {
        "position": position and position.names,
        "scene": scene and [scene],
        "time": times and [times[0]],
        {"labels": "best beam", "channels": "channels"}.get(measured.kind, "powers"): measured.names,
    }
    used = {FOLD, *arrays, *(name for names in read_as.values() for name in names or ())}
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
        notes += hints_of_a_scene(columns)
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
        arrays=arrays,
        notes=[*notes, *(position.notes if position else []), *measured.notes],
        read_as={role: roles.listed(names).replace("`", "") for role, names in read_as.items() if names},
        unused=[roles.spelt(name) for name in unused],
        labels=None if own_labels is None else own_labels[rows],
        label_doubt=checked_by and _label_doubt(fields, checked_by, measured),
        beam_ids=measured.beam_ids,
        unit_stated=measured.unit_stated,
        ue_size=measured.ue_size,
        elsewhere=site.of_row[rows] != site.chosen if site else None,
        folds=fields.numbers(FOLD)[rows] if fields.shapes.get(FOLD) == () else None,
    )


def _ends(fields: Fields, names: list[str]) -> str:
    return " to ".join(fields.roles.listed([name]) for name in dict.fromkeys((names[0], names[-1])))


def _doubt_features(
    fields: Fields, reserved: list[list[str]], label: str | None, measured: MeasuredColumns
) -> None:
    """A feature that tells the best beam may be the very sweep or channel that it was taken from."""
    survey = survey_rows(fields.rows)
    if (labels := first_readable(fields, [label] if label else [])[1]) is not None:
        best = labels[survey]
    elif measured.kind not in ("channels", "labels"):
        powers = measured.values(survey) * (-1.0 if measured.kind == "losses_db" else 1.0)
        best = np.nan_to_num(powers, nan=-np.inf).argmax(axis=1) * 1.0
    else:
        return
    for names in reserved:
        if measurements.tells_best_beam(fields, names, best):
            warn(
                f"{fields.source}: the best beam follows from the feature {_ends(fields, names)}. If that "
                "holds the beams' powers or the channel itself, it gives the answer away: leave it out of "
                "the features. If it is known before the sweep, confirm that with "
                f"{fields.roles.setting('ignore', names)}."
            )


def _witness(fields: Fields, labels: Labels) -> str | None:
    """The beam numbers that powers are held against. Those of a long table count up, and still tell."""
    for name in labels.proposed:
        if name not in labels.refuted:
            return name
        numbers = first_readable(fields, [name])[1]
        if numbers is not None and names_a_beam(fields.roles[name]) and not evidence.not_beams(numbers):
            return name
    return None


def _label_doubt(fields: Fields, label: str, measured: MeasuredColumns) -> str | None:
    """None where a label need not pick the strongest beam: one that is not called the best, beside powers
    that are beyond doubt."""
    roles, own = fields.roles, fields.roles[label]
    loose = own.says("chosen") or own.owner == "ue" or not names_a_beam(own)
    if roles[measured.names[0]].rank < 0 and not names_the_best(own):
        return None
    if loose and measurements.is_ours(measured.names):
        return None
    # Naming the label would turn the beams of a long table into best beams.
    is_long = len({roles[name].role for name in measured.names}) > 1
    otherwise = roles.setting("label", [label]) if is_long else roles.setting("ignore", measured.names)
    return (
        f"The powers, {roles.listed(measured.names)}, are used. If they are right, and in the order of the "
        f"beams, set {roles.setting('ignore', [label])}; if {roles.listed([label])} is, {otherwise}."
    )


def _from_labels(
    fields: Fields, labels: Labels, positions: Floats, request: Request, refuted: list[str]
) -> MeasuredColumns:
    roles = fields.roles
    for names in roles.series() if not labels.names else ():
        if sizes := measurements.codebook_sizes(fields, names):
            beams = request.array.codebook().beams if request.array.sized else 0
            if beams not in sizes:
                settings = (
                    f"{roles.setting('label', [name])} and array.elements={size}"
                    for name, size in zip(names, sizes, strict=True)
                )
                raise InputError(
                    f"{fields.source}: {roles.listed(names)} seem to be the best beams of codebooks of "
                    f"several sizes. Choose one: set {', or '.join(settings)}."
                )
            labels = Labels([names[sizes.index(beams)]], {})
    if not labels.names:
        refuted = refuted + [f"{roles.listed([name])} {reason}" for name, reason in labels.refuted.items()]
        raise InputError(
            f"{fields.source}: no {fields.noun} holds the measurements. "
            + "".join(f"{reason}. " for reason in refuted[:4])
            + f"It has {roles.listed(list(roles.labels))}, "
            + (
                "and needs `beam` (the best beam), `power_0`, `power_1`, ... (linear), `power_db_0`, "
                "`power_db_1`, ..., or `beam` and `power_db` in a row for each beam. "
                if fields.noun == "column"
                else "and needs one of the arrays channels, powers, powers_db and beams. "
            )
            + f"If another {fields.noun} holds them, name it with dataset.columns.label, power, "
            "channels, or beam and power."
        )
    notes: list[str] = []
    name, numbers = choose_label(fields, labels, positions, request, notes)
    return MeasuredColumns("labels", (), lambda wanted: numbers[wanted], [name], notes=notes)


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
