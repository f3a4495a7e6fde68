"""What people call positions, scenes, beams and powers. A name proposes a role; `evidence` tests it."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from hil.files.spelling import tidy

# Role -> the words that name it, the surest first. A name with words of two roles has the one listed first.
ROLES = {
    "lat": "lat latitude lats latitudes latitud breitengrad",
    "lon": "lon long lng longitude lons longitudes longitud längengrad",
    "x": "x easting eastings east",
    "y": "y northing northings north",
    "loss": "pathloss loss losses pl attenuation",
    "level": "rsrp rss rssi snr snrs sinr",
    "amplitude": "amplitude amplitudes amp magnitude magnitudes",
    "power": "power powers pwr pwrs pow prx gain gains energy strength signal level levels",
    "channels": "channels channel chan ch csi cfr cir h a",
    "delay": "tau delay delays toa",
    "angle": "angle azimuth az steering",
    "beam": "beam beams sector sectors ssb codeword codebook precoder beamformer ssbri awv",
    "label": "label labels class target truth",
    "position": "positions position pos loc locs location locations coordinates coordinate coords coord xy "
    "xyz latlon lonlat gps gnss geometry geom wkt",
    "time": "timestamp timestamps time times datetime utc elapsed t ts stamp",
    "trials": "trials repetitions repeats reps",
    "scene": "scene scenes seq sequence drive driveby pass trip run lap episode trajectory traj flight walk "
    "route track session recording experiment exp take day campaign scenario "
    "journey tour traversal loop clip segment round trial group",
    "sample": "sweep scan sample measurement snapshot frame point step index idx id",
}
UNITS = {
    "m": "m meter meters metre metres",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "dm": "dm",
    "yd": "yd yards",
    "mm": "mm millimeter millimeters millimetre millimetres",
    "km": "km kilometer kilometers kilometre kilometres",
    "ft": "ft feet foot",
    "in": "inch inches",
    "deg": "deg degree degrees ° dd",
    "rad": "rad radian radians",
    "e7": "e7",
    "db": "db dbm dbw dbmw dbfs dbi",
    "linear": "lin linear w mw uw watt watts",
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us usec μs micros microseconds",
    "ns": "ns nsec nanos nanoseconds",
    "min": "minutes",
}
QUALIFIERS = {
    "plain": "id ids idx index indices indexes ind no nr num number name of the per by in all data value "
    "values measured meas mmwave mmw utm enu local world map global wgs decimal received recv raw unix "
    "epoch freq matrix vector path ss l1 abs",
    "ue": "ue user users rx receiver car vehicle veh mobile client sta device robot drone uav rover agv "
    "node ego phone terminal unit2 gps1",
    "station": "bs gnb enb ap base station basestation unit1 rsu tx transmitter anchor site tower cell trp "
    "origin",
    "best": "best opt optimal optimum true gt ground top max argmax strongest oracle overall correct winning "
    "actual ideal genie",
    "chosen": "chosen selected picked serving used current reported",
    "calibrated": "cal calibrated corrected",
    "count": "n no num number count total nb",
    "counted": "trials repetitions repeats reps runs samples measurements alignments",
    "part": "re real im imag i q",
    "side": "ns ew hemisphere hemi hem dir direction ref indicator",
    "other": "prev previous last next second worst pred predicted is has vel velocity speed acc accel "
    "acceleration gyro mag err error std sigma var variance accuracy delta diff width size quat "
    "orientation rot rotation pixel bbox noise floor threshold min sub6 wide aoa aod los blockage blocked "
    "neighbor neighbour neigh nbr scell",
}

_ROLE = {word: (role, at) for role, words in ROLES.items() for at, word in enumerate(words.split())}
_UNIT = {word: unit for unit, words in UNITS.items() for word in words.split()}
_SETS = {kind: frozenset(words.split()) for kind, words in QUALIFIERS.items()}
_KNOWN = frozenset({*_ROLE, *_UNIT}).union(*_SETS.values())
_TOKEN = re.compile(
    r"unit[12]|gps1|sub6|l1(?!\d)|(?<= )e7$|(?:(?<![^\W_])-)?\d+(?:\.\d+)?"
    r"|[^\W\d_]+?(?=unit[12]|[\W\d_]|$)|°",
    re.I,
)
_BAND = re.compile(r"(\d+(?:[.p]\d+)?)[_ ]?ghz", re.IGNORECASE)
_ASIDE = re.compile(r"(?<![\d.])[2-6][gG](?![a-z])|(?i:layer[_ ]?1(?=[_ ][a-z])|sorted[_ ]?by[_ ][a-z]+)")
"""What drive-test tools add to a name: `5G`, `Layer1`, `SortedBy_RSRP`."""
_OF_A_BEAM = frozenset({"p", "b", "tx", "bf", "dir", "direction", "mean", "avg", "median"})
_BEAM_WIDTHS = frozenset({"fine", "narrow", "refined", "coarse"})
_SITE_WORDS = "pci cell pcell cid eci nci arfcn bs ap bssid gnb gnodeb enb enodeb site trp rsu"
SITES = frozenset(_SITE_WORDS.split())
NOT_BEAMS = SITES | {"scell", "ncell", "carrier", "cc", "band", "ue", "user", "top", "layer", "mcs"}
"""What a number may count instead of beams."""
_BARE_AXES = {"e": "x", "n": "y", "px": "x", "py": "y"}
_LONGEST_WORD = 40
POWER_ROLES = ("power", "level", "loss", "amplitude")
STRANGE = 100
"""Added to the rank of a name for words that are not in the table."""


@dataclass(frozen=True)
class Meaning:
    role: str | None = None
    rank: float = 0
    """Of several names for one role, the lowest is taken. Below 0, the user has named it."""
    unit: str | None = None
    number: float | None = None
    """Its place in a series, such as power_0, power_1, ..."""
    ue_number: float | None = None
    """The UE's beam, in a name such as tx3_rx1."""
    counted: str | None = None
    """The word that its number follows, such as `cell` in rsrp_cell_2, unless that word suits a beam."""
    stem: tuple[str, ...] = ()
    """What it shares with the rest of its series, or with the other coordinate of its position."""
    owner: str | None = None
    """`ue` or `station`."""
    words: frozenset[str] = frozenset()

    @property
    def is_plain(self) -> bool:
        """Whether the user has named it, or it has the first word of its role, in the singular or plural."""
        return self.rank <= 0.01

    def says(self, qualifier: str) -> bool:
        return not self.words.isdisjoint(_SETS[qualifier])


@lru_cache(maxsize=1 << 14)
def meaning(name: str) -> Meaning:
    """`UE Pos X (cm)`, `bestBeamIdx` and `rssi.12` are read word by word. Groups say only whose it is."""
    groups, _, own = name.rpartition("\n")
    words, numbers, ue_number, counted = _words(own)
    words = _spelt_out(words, bool(numbers))
    everyone = {*words, *_words(groups)[0]}
    owner = next((kind for kind in ("station", "ue") if _SETS[kind] & set(words)), None)
    owner = owner or next((kind for kind in ("ue", "station") if _SETS[kind] & everyone), None)
    found = Meaning(
        unit=next((_UNIT[word] for word in reversed(words) if word in _UNIT), None),
        number=numbers[-1] if numbers else None,
        ue_number=ue_number,
        counted=counted,
        stem=(groups, *words, *map(str, numbers[:-1])),
        owner=owner,
        words=frozenset(words),
    )
    role, rank = _role(words, found)
    if role in ("lat", "lon", "x", "y"):
        rest = [
            word for word in words if word not in _UNIT and word not in _ROLE and word not in _SETS["plain"]
        ]
        rest = [word for word in rest if word not in ("n", "e", "south", "west")]
        found = replace(found, stem=(groups, *rest, *map(str, numbers)), number=None)
        found = replace(found, unit="in") if words[-1] == "in" else found
    return replace(found, role=role, rank=rank)


def identifies(own: Meaning, kinds: frozenset[str]) -> bool:
    """Whether it names one of these kinds. For `SITES`: `NR PCI` or `gnb_id`, but not `cell_load`."""
    telling = [
        word for word in own.stem[1:] if word not in _SETS["plain"] and word not in ("identity", "mac")
    ]
    other = own.says("other") or own.number is not None or "grid" in own.words
    return not other and not kinds.isdisjoint(telling[-1:])


def measures_a_beam(own: Meaning) -> bool:
    """Whether it may be a quantity of a beam, and not its number: `snr_best_beam`, `packets_per_beam`."""
    words = own.stem[1:]
    link = next((at for at, word in enumerate(words) if word in ("per", "of", "on", "in", "best")), 0)
    if own.number is not None or not link or not _names([words[-1]], "beam"):
        return False
    first = list(words[:link])
    return _names(first, "time", *POWER_ROLES) or (link == 1 and first[0] not in _KNOWN)


def _spelt_out(words: list[str], numbered: bool) -> list[str]:
    """Single letters that mean something only in company: `P0`, `b12`, `utm_e`."""
    bare = [word for word in words if word not in _UNIT]
    if numbered and bare in (["p"], ["b"]):
        return [{"p": "prx", "b": "beam"}.get(word, word) for word in words]
    framed = set(words[:1]) <= {"utm", "enu", "pos", "position", "local"} or words[1:] == ["m"]
    if framed and bare[-1:] in (["e"], ["n"]):
        return [{"e": "east", "n": "north"}.get(word, word) for word in words]
    return words


def _role(words: list[str], found: Meaning) -> tuple[str | None, float]:
    present = set(words)
    telling = [word for word in words if word not in _SETS["plain"] and word not in _UNIT]
    if _is_hemisphere(words):
        return "hemisphere", 0
    if len(words) == 1 and words[0] in _BARE_AXES:
        return _BARE_AXES[words[0]], STRANGE
    if found.says("other"):
        return None, 0
    if (_names(words, "lat") and _names(words, "lon")) or {"x", "y"} <= present:
        return "position", 0
    counts = not _SETS["count"].isdisjoint(words[:1]) or "count" in present
    if (counts and (present & {"trial", *_SETS["counted"]} or words == ["count"])) or (
        len(words) == 1 and found.says("counted")
    ):
        return "trials", 50 + (words == ["count"]) - 50 * _names(words, "trials") - 40 * ("trial" in present)
    only_owners = (_SETS["ue"] | _SETS["station"]).issuperset(telling)
    if found.unit in ("db", "linear") and only_owners and (found.number is not None or not telling):
        return "power", len(POWER_ROLES)
    if (
        telling
        and (_SETS["best"] - {"max", "top", "ground"}).issuperset(set(telling) - {"ground", "truth", "label"})
        and found.says("best")
        and present != {"ground"}
    ):
        return "label", 0.9
    role = next((role for role in ROLES if _names(words, role)), None)
    if _names(telling[-1:], "beam") and found.number is None:
        role = "beam"  # max_power_beam
    elif role == "beam" and _names(telling[-1:], "time", "sample", "scene") and len(telling[-1]) > 1:
        role = _ROLE[telling[-1]][0]  # beam_search_time
    elif role == "position" and _names(telling[-1:], "time") and len(telling[-1]) > 1:
        role = "time"  # gps_time
    if role == "beam" and found.number is None and words[-1] in _UNIT:
        return {"deg": "angle", "rad": "angle", "db": "power", "linear": "power"}.get(
            found.unit or ""
        ), STRANGE
    if role is None or (counts and role in ("beam", "label", "scene", "sample")):
        return None, 0
    at = min(_ROLE[word][1] for word in words if _names([word], role))
    strange = any(word not in _KNOWN for word in words)
    if role in ("lat", "lon", "x", "y", "position"):
        strange |= any(word in _ROLE and not _names([word], role, "position", "x", "y") for word in words)
        # A plain name is taken at its word. Of the UE's own positions, the calibrated one is better.
        plain = (at > 0 and role in ("x", "y")) or found.says("calibrated")
        owned = {None: float(plain), "ue": 1 - found.says("calibrated") / 2, "station": 2 * STRANGE}
        return role, STRANGE * strange + owned[found.owner]
    if role in POWER_ROLES:
        sent = found.number is None and present & {"tx", "transmit"} and not _names(words, "beam")
        strange |= _names(words, "channels") and "channel" not in present
        at += 150 * (
            role == "power" and present.isdisjoint(("power", "pwr")) and "gain" in present
        )  # or a setting
        return (
            (None, 0)
            if sent or found.says("best")
            else (role, STRANGE * strange + POWER_ROLES.index(role) + at / 100)
        )
    if role == "channels":
        return (None, 0) if (strange or found.number is not None) and not found.says("part") else (role, at)
    # In the rest, the last word that is more than an index says what is meant: `run_speed` is not a run.
    if telling and telling[-1] not in _KNOWN and not (role == "beam" and telling[-1] in _BEAM_WIDTHS):
        return None, 0
    if role == "beam" and (found.says("best") or _names(words, "label")):
        return "label", (words != ["best", "beam"]) / 2 + strange / 4
    if role == "beam":
        return role, STRANGE * strange + at / 100 + len(words) / 10 + 10 * found.says("chosen")
    if words == ["track"] or (role in ("scene", "sample") and found.says("best")):
        return None, 0  # alone, `track` is the course that a GPS receiver reports
    return role, STRANGE * strange + at + 2 * (role == "label") + (len(words) - 1) / 10


def _is_hemisphere(words: list[str]) -> bool:
    present, sides = set(words), _SETS["side"]
    if present in ({"n", "s"}, {"e", "w"}, {"north", "south"}, {"east", "west"}):
        return True
    return bool(present & sides) and (
        present <= sides - {"dir", "direction", "ref"} or _names(words, "lat", "lon")
    )


def _names(words: list[str], *roles: str) -> bool:
    return any(_ROLE.get(word, ("",))[0] in roles for word in words)


def _words(name: str) -> tuple[list[str], list[float], float | None, str | None]:
    """The words, the numbers, and `Meaning.ue_number` and `counted`."""
    name = _BAND.sub(
        lambda band: " sub6 " if float(band[1].lower().replace("p", ".")) < 7 else " ", tidy(name)
    )
    name = re.sub(r"(?i)(lat|lon|lng|itude)_?e7$", r"\1 e7", _ASIDE.sub(" ", name))
    words: list[str] = []
    numbers: list[float] = []
    of_ue, before = None, []
    for token in _TOKEN.findall(name.strip(" )]")):
        if token[0] == "-" or token[0].isdecimal():
            of_ue = len(numbers) if words[-1:] in (["rx"], ["ue"]) else of_ue
            numbers.append(float(token))
            before.append([word for word in words if word not in _SETS["plain"] and word not in _UNIT][-1:])
        elif known := _split(token.casefold()):
            words += known
        else:
            for piece in (
                re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", token).casefold().split()
            ):
                words += _split(piece) or [piece]
    ue_number = numbers.pop(of_ue) if of_ue is not None and len(numbers) == 2 else None
    last = before[0 if ue_number is not None and of_ue else -1] if before else []
    suits = _OF_A_BEAM.issuperset(last) or _names(last, "beam", "angle", *POWER_ROLES)
    return words, numbers, ue_number, None if suits else last[0]


@lru_cache(maxsize=1 << 14)
def _split(letters: str, first: bool = True) -> tuple[str, ...] | None:
    """`bestbeam` as known words, if it can be. Of the single letters, only x and y join others."""
    if letters in _KNOWN and (first or len(letters) > 1 or letters in "xy"):
        return (letters,)
    for cut in range(len(letters) - 1, 0, -1) if len(letters) <= _LONGEST_WORD else ():
        head = letters[:cut]
        if head in _KNOWN and (cut > 1 or head in "xyn") and (rest := _split(letters[cut:], False)):
            return (head, *rest)
    return None
