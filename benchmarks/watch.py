"""What the live page costs a run, and how fast a long run opens: `python -m benchmarks.watch`.

It needs Chromium on PATH, and about 1 GB of disk.
"""

import argparse
import os
import select
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright

from hil.store.reader import STORE_FILE, RunStore
from hil.store.records import STAGES, TrialRecord

CHROMIUM_FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
)
"""Playwright adds --no-sandbox itself."""
_PERIOD_S = 8.0
"""As long as the page may rest between two looks at the history."""
_PATIENCE_S = 120


@contextmanager
def chromium() -> Iterator[Browser]:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        raise RuntimeError("Chromium is not on PATH. `make test` installs it.")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)) as browser,
    ):
        yield browser


def lengthen(folder: Path, trials: int) -> None:
    """Repeat a run's stored trials until it holds this many."""
    rest = ", ".join((*TrialRecord._fields[1:], "detail"))
    with closing(sqlite3.connect(folder / STORE_FILE)) as db, db:
        while (held := db.execute("SELECT max(trial) + 1 FROM trials").fetchone()[0]) < trials:
            copies = f"SELECT trial + {held}, {rest} FROM trials WHERE trial < {min(held, trials - held)}"
            db.execute(f"INSERT INTO trials (trial, {rest}) {copies}")


@contextmanager
def _hil(*words: object) -> Iterator[str]:
    """Start a command that serves a page, and yield the page's address."""
    command = [sys.executable, "-m", "hil", *map(str, words), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            assert process.stdout
            if not select.select([process.stdout], [], [], _PATIENCE_S)[0]:
                raise TimeoutError(f"hil {words[0]} named no address in {_PATIENCE_S} s.")
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()
            process.communicate(timeout=_PATIENCE_S)


def _drawn(page: Page, url: str) -> None:
    page.goto(url)
    page.get_by_text("Click for a trial").wait_for(timeout=1e3 * _PATIENCE_S)
    page.get_by_text("Yellow is the held beam").wait_for()


def latency(browser: Browser, folder: Path, pairs: int) -> None:
    """One run, whose page is open and closed by turns, so that the machine's drift falls on both alike."""
    periods: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
    with (
        _hil("run", "--watch", "--trials", 10**7, "--out", folder) as url,
        closing(browser.new_page()) as page,
    ):
        page.set_viewport_size({"width": 1400, "height": 1000})
        for shown in [True, False] * pairs:
            _drawn(page, url) if shown else page.goto("about:blank")
            time.sleep(1)  # loading a page is not having it open
            start = time.time()
            time.sleep(_PERIOD_S)
            periods[shown].append((start, time.time()))

    with RunStore(folder) as store:
        columns = store.columns(["time_s", *(f"{stage}_ms" for stage in STAGES)])
    ended, whole = columns.pop("time_s"), np.sum(list(columns.values()), axis=0)
    print(f"| Latency over {pairs} pairs of {_PERIOD_S:g} s | Closed, ms | Open, ms | Ratio | Quartiles |")
    print("|---|---|---|---|---|")
    for name, figure in {"median": np.median, "mean": np.mean, "p99": lambda x: np.percentile(x, 99)}.items():
        closed, opened = (
            np.array([figure(whole[(ended > start) & (ended < stop)]) for start, stop in periods[shown]])  # type: ignore[operator]
            for shown in (False, True)
        )
        low, ratio, high = np.percentile(opened / closed, [25, 50, 75])
        print(
            f"| {name} | {np.median(closed):.2f} | {np.median(opened):.2f} | {ratio:.3f} "
            f"| {low:.3f} to {high:.3f} |"
        )


def opening(browser: Browser, folder: Path, trials: int) -> None:
    lengthen(folder, trials)
    store = folder / STORE_FILE
    print(f"\n| {trials:,} trials, {store.stat().st_size >> 20} MB | Serving, s | Drawn, s | Exact, s |")
    print("|---|---|---|---|")
    for cached in (False, True):
        with store.open("rb") as file:
            os.fsync(file.fileno())
            if not cached:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        with closing(browser.new_page()) as page:
            start = time.perf_counter()
            with _hil("watch", folder) as url:
                serving = time.perf_counter() - start
                _drawn(page, url)
                drawn = time.perf_counter() - start
                page.get_by_text("Estimated from a sample").wait_for(
                    state="hidden", timeout=1e3 * _PATIENCE_S
                )
                exact = time.perf_counter() - start
        print(f"| Store {'in memory' if cached else 'on disk'} | {serving:.2f} | {drawn:.2f} | {exact:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=14)
    parser.add_argument("--trials", type=int, default=1_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        latency(browser, Path(scratch, "run"), options.pairs)
        opening(browser, Path(scratch, "run"), options.trials)


if __name__ == "__main__":
    main()
