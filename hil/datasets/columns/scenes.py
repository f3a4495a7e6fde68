"""Which column says what drive, pass or day a row belongs to."""

from typing import NamedTuple

import numpy as np

from hil.datasets.columns import evidence
from hil.datasets.columns.fields import Fields
from hil.exact.arrays import Floats, Ints
from hil.files.spelling import quote

OUTRIGHT = 2
"""Names of a lower rank have the word `scene`."""


class Scenes(NamedTuple):
    name: str | None = None
    numbers: Floats | None = None
    doubt: str | None = None


def find_scenes(fields: Fields, rows: Ints) -> Scenes:
    """The likeliest column that divides these rows, or failing that one that names their only scene."""
    roles, single = fields.roles, Scenes()
    found: dict[str, Floats] = {}
    for name in roles.having("scene"):
        rank = roles[name].rank
        if fields.shapes.get(name) != ():
            if rank < OUTRIGHT:
                raise fields.misfit(name, f"{fields.rows} scene numbers or names")
            continue
        numbers = fields.groups(name)
        if rank < 0:
            return Scenes(name, numbers) if np.isfinite(numbers[rows]).any() else single
        named = name == "scene" or (rank < OUTRIGHT and evidence.is_whole(numbers))
        if evidence.varies(numbers[rows]) and (named or not evidence.not_groups(numbers[rows])):
            found[name] = numbers
        elif named and np.isfinite(numbers[rows]).any():
            single = Scenes(name, numbers)
    if not found:
        return single
    faults = {
        name: evidence.not_groups(numbers[rows])
        or (None if evidence.in_stretches(numbers[rows]) else "has its rows scattered")
        for name, numbers in found.items()
    }
    name, *others = sorted(found, key=lambda each: each != "scene")
    if name == "scene" and (not faults[name] or all(faults.values())):
        return Scenes(name, found[name])  # our own format
    rivals = [each for each in others if not _same_groups(found[name][rows], found[each][rows])]
    if rivals := [each for each in rivals if faults[name] or not faults[each]]:
        return Scenes(name, found[name], roles.doubt("scene", "scene", [[each] for each in (name, *rivals)]))
    doubt = faults[name] and (
        f"{roles.listed([name])} is taken for the scene, though it {faults[name]}. If it numbers drives, "
        f"passes or days, set {roles.setting('scene', [name])}; if not, {roles.setting('ignore', [name])}."
    )
    return Scenes(name, found[name], doubt)


def hints_of_a_scene(columns: dict[str, Floats]) -> list[str]:
    """For columns whose few values each fill one stretch of rows."""
    likely = [
        name
        for name, values in columns.items()
        if 1 < len(np.unique(values)) <= len(values) / 4
        and evidence.in_stretches(values)
        and np.isfinite(values).all()
    ]
    return [
        f"No scene was found. If {quote(name)} numbers the drives, set dataset.columns.scene={name}."
        for name in likely[:3]
    ]


def _same_groups(one: Floats, other: Floats) -> bool:
    pairs = np.unique(np.nan_to_num(np.column_stack([one, other]), nan=np.inf), axis=0)
    return len(pairs) == len(np.unique(one)) == len(np.unique(other))
