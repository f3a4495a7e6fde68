"""How loading and training grow with the data: a dynamic DeepMIMO folder against ten copies of its scenes.

Run: python -m benchmarks.datasets path/to/canyon
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Literal

from hil.cli.output import print_table
from hil.config.array import ArraySettings
from hil.datasets.load import load_dataset
from hil.prior.training import train


def _load(path: Path, only: Literal["test"] | None, epochs: int) -> tuple[int, float, float]:
    start = time.process_time()
    dataset = load_dataset(path, only=only)
    if epochs:
        train(dataset, array=ArraySettings(), features=("position",), epochs=epochs, network="paper")
    return (
        len(dataset),
        time.process_time() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def measure(path: Path, only: Literal["test"] | None = None, epochs: int = 0) -> tuple[int, float, float]:
    """Samples, CPU seconds and peak MB, in a process of their own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_load, path, only, epochs).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path, help="a DeepMIMO folder with one folder for each scene")
    path = parser.parse_args().dataset.absolute()
    results = {"whole": measure(path), "test scenes": measure(path, "test")}
    with tempfile.TemporaryDirectory() as tenfold:
        for number, scene in enumerate(10 * sorted(folder for folder in path.iterdir() if folder.is_dir())):
            Path(tenfold, f"scene_{number}").symlink_to(scene)
        results["ten times"] = measure(Path(tenfold))
        trained = {"trained": measure(path, epochs=100), "ten times": measure(Path(tenfold), epochs=100)}
    _print(results)
    _print(trained)


def _print(results: dict[str, tuple[int, float, float]]) -> None:
    _, whole_s, whole_mb = next(iter(results.values()))
    rows = [
        (name, f"{samples:,}", f"{s:.1f} s ({s / whole_s:.1f}x)", f"{mb:.0f} MB ({mb / whole_mb:.1f}x)")
        for name, (samples, s, mb) in results.items()
    ]
    print_table([("", "samples", "CPU time", "peak memory"), *rows])


if __name__ == "__main__":
    main()
