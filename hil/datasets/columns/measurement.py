"""Which columns or arrays hold what was measured, if each row is one sample."""

import math
import re
import warnings

import numpy as np

from hil.datasets.checks.powers import agreement
from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns import evidence
from hil.datasets.columns.fields import Fields
from hil.datasets.columns.labels import first_readable, names_a_beam
from hil.datasets.columns.measured import MeasuredColumns, is_ranking, read_channels, read_powers
from hil.datasets.columns.vocabulary import NOT_BEAMS, POWER_ROLES, STRANGE
from hil.datasets.contents import Request
from hil.errors import InputError, warn
from hil.exact.arrays import Floats

_SHORTEST_STRANGE_SERIES = 4
_COMPARED_CHANNELS = 256
_OTHER_SENSORS = "image images img rgb camera lidar radar depth pixels pdp spectrum embedding embeddings"
_OURS = re.compile(r"power_(db_)?\d+|powers(_db)?|channels")


def candidates(fields: Fields) -> list[list[str]]:
    """Each set of names that may hold channels or powers, the likeliest first."""
    roles, shapes = fields.roles, fields.shapes
    found = [names for names in roles.series() if all(name in shapes for name in names)]
    found = [names for names in found if not shapes[names[0]] or roles[names[0]].role in POWER_ROLES]
    in_series = {name for names in found for name in names}
    found += [[name] for name, shape in shapes.items() if shape and name not in in_series]
    parts = [
        names
        for names in found
        if roles[names[0]].says("part") and roles[names[0]].role in ("channels", None)
    ]
    real, imaginary = (
        [names for names in parts if roles[names[0]].words & words]
        for words in ({"re", "real", "i"}, {"im", "imag", "q"})
    )
    found = [names for names in found if names not in parts]
    if len(real) == len(imaginary) == 1 and len(real[0]) == len(imaginary[0]):
        found.append(real[0] + imaginary[0])
    ranked = [(rank, names) for names in found if (rank := _rank(fields, names)) is not None]
    return [names for _, names in sorted(ranked, key=lambda each: each[0])]


def is_ours(names: list[str]) -> bool:
    return bool(_OURS.fullmatch(names[0]))


def choose(
    fields: Fields, found: list[list[str]], label: str | None, request: Request, refuted: list[str]
) -> MeasuredColumns | None:
    """The first candidate that its values bear out, if any. `refuted` is told why others are passed over.

    `label` is a column of beam numbers to hold them against.
    """
    roles = fields.roles
    for name in roles.having("channels", *POWER_ROLES):
        if name not in fields.shapes and roles[name].rank < 1 and not found:
            raise fields.misfit(name, f"{fields.rows} x beams or elements")
    if label is not None and roles[label].rank < 0 and not any(roles[names[0]].rank < 0 for names in found):
        return None
    labels = first_readable(fields, [label] if label else [])[1]
    for at, names in enumerate(found):
        own, shown = roles[names[0]], roles.listed(names)
        is_complex = _is_complex(fields, names)
        if is_complex and labels is not None and own.role != "channels":
            continue
        doubt = _doubt_of_name(fields, names)
        many_axes = len(fields.shapes[names[0]]) > 1 and not is_complex and own.rank >= 0
        if (
            doubt
            and many_axes
            and labels is not None
            and not _picked_in_any_way(fields, names, labels, request)
        ):
            continue
        measurement = (read_channels if is_complex else read_powers)(fields, names, request)
        if own.rank >= 0 and not is_complex and not is_ours(names):
            try:
                values = measurement.values(survey_rows(fields.rows))
            except InputError:
                if (doubt and label) or _is_text(fields, names):
                    continue
                raise
            if label and labels is not None and _label_picks(measurement, values, labels):
                doubt = None
            elif reason := _refutation(fields, names, values):
                refuted.append(f"{shown} {reason}")
                if label and not doubt and evidence.varies(values) and not codebook_sizes(fields, names):
                    warn(f"{fields.source}: {shown} {reason}, so they are not taken for the powers.")
                continue
            elif (
                label
                and labels is not None
                and _gives_way(fields, measurement, label, labels, doubt, request)
            ):
                continue
            elif own.role == "beam" and is_ranking(fields, names):
                raise InputError(
                    f"{fields.source}: {shown} may be beam numbers or powers. Say which, with "
                    f"{roles.setting('label', names[:1])} or {roles.setting('power', names)}."
                )
            elif own.role == "beam" and len(names) > 1 and not evidence.not_beams(values.ravel()):
                doubt = f"they may be beam numbers (then set {roles.setting('label', names[-1:])})"
        if is_complex and label and labels is not None and own.rank >= 0 and not is_ours(names):
            survey = survey_rows(fields.rows, _COMPARED_CHANNELS)
            if not evidence.labels_follow(measurement.values(survey)[:, :, 0], labels[survey]):
                warn(
                    f"{fields.source}: {shown} is read, but {roles.listed([label])} does not follow from it. "
                    f"Choose with {roles.setting('channels', names)} or {roles.setting('label', [label])}."
                )
        if own.rank >= 0:
            _tell_of_doubts(fields, measurement, [names, *found[at + 1 :]], doubt, request)
        _check_whole(fields, names)
        return measurement
    if label is None:
        for name in roles.having(*POWER_ROLES, numbered=True)[:1]:
            if not any(name in names for names in found):
                _check_whole(fields, [name])
    return None


def codebook_sizes(fields: Fields, names: list[str]) -> list[int]:
    """Of a series such as beam_8, beam_16, whose numbers bound its values. Empty for any other."""
    sizes = [int(fields.roles[name].number or 0) for name in names]
    if fields.roles[names[0]].role not in ("beam", "label") or fields.shapes.get(names[0]) != ():
        return []
    if sizes[0] < 2 or min(np.diff(sizes), default=0) < 2:
        return []
    columns = [first_readable(fields, [name])[1] for name in names]
    bounded = all(
        column is not None and not evidence.not_beams(column) and not (column > size).any()
        for column, size in zip(columns, sizes, strict=True)
    )
    return sizes if bounded else []


def _doubt_of_name(fields: Fields, names: list[str]) -> str | None:
    """Why these names do not say that they hold a value for each beam or element."""
    own, is_complex = fields.roles[names[0]], _is_complex(fields, names)
    if own.role in (None, "angle", "sample") and own.words and (own.says("other") or not is_complex):
        return "their name does not say so"
    if own.counted and len(names) > 1 and not is_complex:
        return f"their numbers follow `{own.counted}`, and may not be those of beams"
    if len(names) == 2 and not (fields.shapes[names[0]] or is_complex or own.is_plain or names_a_beam(own)):
        return "two columns may as well be antennas or bands"
    numbers = np.unique([fields.roles[name].number or 0 for name in names])
    if not (is_complex or is_ours(names) or names_a_beam(own)) and evidence.are_scattered(numbers):
        return "their numbers lie far apart, as those of carriers, channels or cells do"
    return None


def _refutation(fields: Fields, names: list[str], values: Floats) -> str | None:
    own = fields.roles[names[0]]
    if fields.shapes[names[0]]:
        return None
    if own.counted in NOT_BEAMS:
        return f"are numbered by `{own.counted}`, and not by beam"
    return "hold beam numbers" if codebook_sizes(fields, names) else evidence.not_powers(values)


def _label_picks(measurement: MeasuredColumns, values: Floats, labels: Floats) -> bool:
    """Whether the label goes with each row's greatest value, or with its least as for losses."""
    values = np.where(values == 0, np.nan, values) if (values < 0).any() else values  # 0 may be a filler
    labels, ids = labels[survey_rows(len(labels))], measurement.beam_ids
    shares = (agreement(sign * values, labels, ids, measurement.ue_size) for sign in (1, -1))
    return evidence.varies(values) and max(shares) > 0.8


def _picked_in_any_way(fields: Fields, names: list[str], labels: Floats, request: Request) -> bool:
    """With no word of its axes, which would be beside the point for an array of side information."""
    with warnings.catch_warnings(action="ignore"):
        try:
            measurement = read_powers(fields, names, request)
            return _label_picks(measurement, measurement.values(survey_rows(fields.rows)), labels)
        except InputError:
            return False


def tells_best_beam(fields: Fields, names: list[str], best: Floats) -> bool:
    """Whether these values are greatest at the best beam in most rows, or least as losses are, or are
    channels from which it follows. `best` is given for the surveyed rows."""
    survey = survey_rows(fields.rows)
    try:
        values = (
            fields.stored(names[0]).read(survey) if fields.shapes[names[0]] else fields.stacked(names, survey)
        )
    except InputError:
        return False
    if values.dtype.kind not in "iufc" or not evidence.varies(best):
        return False
    values = values.reshape(len(values), -1)
    if values.dtype.kind == "c":
        few = survey_rows(len(best), _COMPARED_CHANNELS)
        channels = values[few].astype(np.complex128)
        return len(best) >= 2 * evidence.ENOUGH_ROWS and evidence.labels_follow(channels, best[few])
    return max(agreement(sign * values.astype(np.float64), best, None, 1) for sign in (1, -1)) > 0.8


def _gives_way(
    fields: Fields,
    measurement: MeasuredColumns,
    label: str,
    labels: Floats,
    doubt: str | None,
    request: Request,
) -> bool:
    """Whether values that the label does not pick are side information, such as those of a few wide beams.

    Where they are kept, `judge_scale` warns of the label.
    """
    roles, names, beams = fields.roles, measurement.names, measurement.shape[0]
    own, known = roles[names[0]], labels[np.isfinite(labels)]
    if doubt or (own.role == "beam" and is_ranking(fields, names)):
        return True
    fits = not len(known) or np.mean((known <= beams) | np.isin(known, measurement.beam_ids or ())) > 0.8
    whole = request.array.sized and request.array.codebook().beams == beams
    if fits or whole or (own.role == "power" and own.is_plain):
        return False
    warn(
        f"{fields.source}: {roles.listed(names)} are not taken for the powers, since "
        f"{roles.listed([label])} names more than their {beams} beams. Confirm that with "
        f"{roles.setting('ignore', names)}, or if they are those of all beams, set "
        f"{roles.setting('ignore', [label])}."
    )
    return True


def _tell_of_doubts(
    fields: Fields, measurement: MeasuredColumns, found: list[list[str]], doubt: str | None, request: Request
) -> None:
    """The first of `found` was taken. Its equal in name is refused, and a rival in values warned of."""
    roles, names = fields.roles, found[0]
    key = "channels" if measurement.kind == "channels" else "power"
    for rival in (each for each in found[1:] if not set(each) & set(measurement.names)):
        if (
            (
                not doubt
                and _doubt_of_name(fields, rival)
                and not (roles[rival[0]].counted and len(rival) >= len(names) and roles[rival[0]].role)
            )
            or names == ["channels"]
            or (is_ours(names) and is_ours(rival))
        ):
            continue
        other = "channels" if _is_complex(fields, rival) else "power"
        values = _surveyed(fields, rival, request) if other == "power" else None
        if other == "power" and (values is None or _refutation(fields, rival, values)):
            continue
        settings = f"{roles.setting(key, names)} or {roles.setting(other, rival)}"
        both = f"{fields.source} has both {roles.listed(names)} and {roles.listed(rival)}."
        if _rank(fields, rival) == _rank(fields, names) and (
            doubt or roles[names[0]].role == roles[rival[0]].role
        ):
            raise InputError(f"{both} Keep one, or name it with {settings}.")
        if values is not None and key == "power":
            ours = measurement.values(survey_rows(fields.rows))
            if is_ours(names) and values.shape[1] < ours.shape[1]:
                continue
            if values.shape == ours.shape and _label_picks(
                measurement, ours, np.nan_to_num(values, nan=-np.inf).argmax(axis=1) * 1.0
            ):
                continue  # such as the SNR beside the RSRP
        warn(f"{both} The first is read. Settle it with {settings}.")
        return
    if doubt:
        what = "channels" if key == "channels" else "powers of the beams"
        warn(
            f"{fields.source}: {roles.listed(names)}: taken for the {what}, which is a guess: {doubt}. "
            f"Only if that is right, confirm it with {roles.setting(key, names)}."
        )


def _is_text(fields: Fields, names: list[str]) -> bool:
    """Whether a series holds words alone. A word among numbers is a mistake, to be refused with its line."""
    return not fields.shapes[names[0]] and not re.search(r"\d", "".join(fields.texts(names[0]).distinct))


def _surveyed(fields: Fields, names: list[str], request: Request) -> Floats | None:
    try:
        return read_powers(fields, names, request).values(survey_rows(fields.rows))
    except InputError:
        return None


def _rank(fields: Fields, names: list[str]) -> tuple[float, ...] | None:
    own, width = fields.roles[names[0]], len(names) * math.prod(fields.shapes[names[0]])
    if _is_complex(fields, names):
        return (own.rank >= 0, 0 if own.role == "channels" else 3, own.rank)
    if own.role in POWER_ROLES or (own.role == "channels" and own.rank < 2):
        return (own.rank >= 0, 1, own.rank // STRANGE, own.rank // 1, own.unit == "db", own.rank, -width)
    if own.role == "beam" and width > 1 and len(names) > 1:
        return (True, 2, own.rank)
    numeric = not fields.shapes[names[0]] or fields.stored(names[0]).dtype.kind in "iuf"
    other = own.says("other") or not own.words.isdisjoint(_OTHER_SENSORS.split())
    if own.role in (None, "beam", "angle", "sample") and not other and numeric:
        return (True, 4, bool(own.words)) if width >= (_SHORTEST_STRANGE_SERIES if own.words else 2) else None
    return None


def _is_complex(fields: Fields, names: list[str]) -> bool:
    own, shape = fields.roles[names[0]], fields.shapes[names[0]]
    if own.role in POWER_ROLES and (own.is_plain or len(names) > 1):
        return False
    if len(names) > 1 and own.says("part"):
        return True
    in_pairs = own.role == "channels" and len(shape) > 1 and shape[-1] == 2
    return bool(shape) and (fields.stored(names[0]).dtype.kind == "c" or in_pairs)


def _check_whole(fields: Fields, names: list[str]) -> None:
    """A beam whose column is spelt another way than the rest would go missing in silence."""
    roles, own = fields.roles, fields.roles[names[0]]
    if own.number is None or own.rank < 0 or own.role not in POWER_ROLES:
        return
    numbers = {roles[name].number for name in names}
    gaps = np.diff([roles[name].number or 0 for name in names])
    if len(gaps) > 2 and not is_ours(names) and gaps[-1] > gaps[:-1].sum() > 0 and (gaps[:-1] == 1).all():
        warn(
            f"{fields.source}: {roles.listed(names[-1:])} is taken for a beam, though its number is far from "
            f"the rest. Settle it with {roles.setting('power', names)} or "
            f"{roles.setting('ignore', names[-1:])}."
        )
    for name in roles.having(own.role, numbered=True):
        other = roles[name]
        if (
            other.number is not None
            and other.number not in numbers
            and other.rank // 1 == own.rank // 1
            and other.owner == own.owner
        ):
            mixed = (
                "both linear and dB power columns"
                if (other.unit == "db") != (own.unit == "db")
                else "two spellings"
            )
            raise InputError(
                f"{fields.source} has {mixed}: {roles.listed([name])} beside {roles.listed(names)}. Name "
                "them alike, or list those to use under dataset.columns.power."
            )
