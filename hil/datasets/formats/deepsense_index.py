"""The rows of a DeepSense index for one site, and the text files that their cells name."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.datasets import geo
from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.files.cells import Numbers, is_missing
from hil.files.spelling import quote
from hil.files.table_reader import Table
from hil.files.text import read_text

VECTOR_LIMIT_BYTES = 1 << 20
_SITE = re.compile(r"scenario_?(\d+)", re.IGNORECASE)
_SITES_APART_M = 30.0
_MOST_SITES = 64
_TRIED_FILES = 50


def names_file(cell: str) -> bool:
    return re.search(r"\.[a-z]{3}$", cell.strip(), re.IGNORECASE) is not None


class Index:
    def __init__(self, table: Table, site: str | None) -> None:
        self.table, self.names = table, table.names
        self.notes: list[str] = []
        rows = list(table.rows())
        self.lines, self._rows = [line for line, _ in rows], [cells for _, cells in rows]
        self._keep_site(site)

    def cells(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row[column].strip() for row in self._rows]

    def numbers(self, names: Sequence[str]) -> Floats:
        return self.table.numbers(self.lines, self._rows, [self.names.index(name) for name in names])

    def files(self, name: str, *, needed: bool = False) -> list[Path | None]:
        """None where the cell is empty or the file is not there."""
        paths = [self._relative(line, cell) for line, cell in zip(self.lines, self.cells(name), strict=True)]
        tried = [path for path in paths[:: len(paths) // _TRIED_FILES + 1] if path]
        # V2V unpacks its files into a further folder, and blockage tasks count from the folder above.
        folder = self.table.path.parent
        roots = (folder, folder / self.table.path.stem, *sorted(folder.glob("[sS]cenario*/")), folder / "..")
        root = next((root for root in roots if any(os.path.isfile(root / path) for path in tried)), folder)
        files = [root / path if path and os.path.isfile(root / path) else None for path in paths]
        files = [file if file and file.stat().st_size else None for file in files]
        if needed and not any(files):
            raise InputError(
                f"{self.table.path}: no file named under {name} is there. Unpack the scenario's GPS and "
                "mmWave data beside the CSV, keeping the unit1 and unit2 folders."
            )
        return files

    def _relative(self, line: int, cell: str) -> str | None:
        relative = os.path.normpath(cell.replace("\\", "/"))
        if os.path.isabs(relative) or relative.startswith("../"):
            raise InputError(
                f"{self.table.place(line)}: {quote(cell)} is outside the scenario's folder. "
                "Write paths from the CSV's own folder, such as ./unit1/mmWave_data/mmWave_power_0.txt."
            )
        return None if is_missing(cell) else relative

    def _keep_site(self, wanted: str | None) -> None:
        """A challenge's file mixes base stations, whose beams have nothing to do with each other."""
        sites = [match[1] if (match := _SITE.search(" ".join(row))) else "" for row in self._rows]
        if len(set(sites) - {""}) < 2:
            sites = self._sites_by_place() or sites
        counts = Counter(filter(None, sites))
        wanted = wanted and re.sub(r"\D", "", wanted)
        if wanted not in counts if wanted and counts else len(counts) > 1:
            offered = ", ".join(f"{site} ({counts[site]:,} rows)" for site in sorted(counts, key=int))
            raise InputError(
                f"{self.table.path} holds the sites {offered}, and one prior cannot cover several. Choose "
                f"one with --set dataset.site={min(counts, key=int)}."
            )
        if len(counts) > 1:
            kept = [row for row, site in enumerate(sites) if site == wanted]
            self.lines, self._rows = [self.lines[row] for row in kept], [self._rows[row] for row in kept]
            self.notes.append(f"Site {wanted} is read: {len(kept):,} of the {len(sites):,} rows.")

    def _sites_by_place(self) -> list[str] | None:
        """Numbered from 1, if the base station stands in several places."""
        if "unit1_loc" not in self.names or not 1 < len(set(self.cells("unit1_loc"))) <= _MOST_SITES:
            return None
        files, places, numbers = self.files("unit1_loc"), list[Floats](), {}
        for file in filter(None, dict.fromkeys(files)):
            fix = read_vectors([file], 2)[0]
            apart = [np.hypot(*geo.to_metres(fix, place)) > _SITES_APART_M for place in places]
            numbers[file] = str([*apart, False].index(False) + 1)
            places += [fix] * all(apart)
        return [numbers[file] if file else "" for file in files] if len(places) > 1 else None


def read_vector(file: Path) -> Floats:
    words = read_text(file, VECTOR_LIMIT_BYTES).split()
    cells = words[0].split(",") if len(words) == 1 else [word.rstrip(",") for word in words]
    return Numbers(comma_is_usual=True).read(cells, lambda index: f"{file}: value {index + 1}")


def read_vectors(files: Sequence[Path | None], length: int) -> Floats:
    """NaN for a file that is not there."""
    vectors = np.full((len(files), length), np.nan)
    for row, file in enumerate(files):
        if file is not None:
            vector = read_vector(file)
            if len(vector) != length:
                raise InputError(
                    f"{file} holds {len(vector)} numbers, where {length} are expected. Download it again, "
                    "or remove it to leave its row out."
                )
            vectors[row] = vector
    return vectors
