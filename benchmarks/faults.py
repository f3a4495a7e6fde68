"""A seeded fault campaign against three roles on loopback: `python -m benchmarks.faults --faults 250`.

Between them, the experiments keep state in all the places that can: the SNR estimate, a prior that learns, a
policy that tracks, and the synchronisation of a weak link. After each fault a run must store a new trial in
time, and at the end its digest must be that of a run that nothing disturbed.
"""

import argparse
import json
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.relay import MISCHIEF, Relay
from hil.store.reader import RunStore, is_run
from hil.store.summary import summarise

ROLES = ("controller", "frontend", "ue")
LINES = ("frontend", "ue", "air")
FAULTS = [(kind, role) for kind in ("kill", "freeze", "restart") for role in ROLES] + [
    (kind, line) for kind in MISCHIEF for line in LINES
]
_WEAK = ("--set", "waveform.pilot_backoff_db=0", "--set", "impairments.max_delay_s=2e-5")
EXPERIMENTS = {
    "learning": (
        *("street", "--policy", "halving", "--snr-db=-6", "--snr-spread-db", "2"),
        *("--set", "snr_source=estimated", "--set", "prior.adaptation.method=bandit"),
    ),
    "track": ("drive", "--policy", "track"),
    "timed": ("drive", "--policy", "track", "--set", "waveform.sync=timed", *_WEAK),
    "beacon": (
        "street",
        "--set",
        "waveform.sync=beacon",
        "--set",
        "impairments.carrier_spread_ppm=2",
        *_WEAK,
    ),
}
_TIMEOUT_S = 0.6
_HANG_S = 120.0


class HangError(Exception):
    """The run made no progress in time."""


@dataclass(frozen=True)
class Result:
    injected: dict[str, int]
    noticed: dict[str, int]
    trials: int
    failed: int
    contiguous: bool
    same_digest: bool
    slowest_recovery_s: float


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Lab:
    """The three roles, each started as a user would start it, with a relay on every line."""

    def __init__(self, folder: Path, stack: ExitStack, experiment: str = "learning") -> None:
        self._experiment = EXPERIMENTS[experiment]
        self.run = folder / "run"
        self.trials = 10**9
        self._log = stack.enter_context((folder / "log").open("w"))
        self._real = {line: free_address() for line in LINES}
        self.relays = {
            line: stack.enter_context(closing(Relay(address, one_way=line == "air")))
            for line, address in self._real.items()
        }
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        stack.callback(self._end)

    def start(self, role: str) -> None:
        listens = {"controller": (), "frontend": ("frontend",), "ue": ("ue", "air")}[role]
        link = {line: self._real[line] if line in listens else self.relays[line].address for line in LINES}
        link |= {"timeout_s": str(_TIMEOUT_S), "silence_s": str(_TIMEOUT_S)}
        words = [role, *self._experiment, *(f"--set=link.{key}={value}" for key, value in link.items())]
        if role == "controller":
            words += ["--out", str(self.run), "--trials", str(self.trials), *["--resume"] * is_run(self.run)]
        command = [sys.executable, "-m", "hil", *words]
        self.processes[role] = subprocess.Popen(command, stdout=self._log, stderr=self._log)

    def stop(self, role: str, number: signal.Signals) -> None:
        self.processes[role].send_signal(number)
        self.processes[role].wait(_HANG_S)

    def stored(self) -> int:
        if not is_run(self.run):
            return 0
        with RunStore(self.run) as store:
            return len(store)

    def await_progress(self) -> float:
        """Seconds until two more trials are stored; the first may have been under way already."""
        started, before = time.monotonic(), self.stored()
        while self.stored() < before + 2:
            if time.monotonic() - started > _HANG_S or any(
                p.poll() is not None for p in self.processes.values()
            ):
                raise HangError(Path(self._log.name).read_text()[-3000:])
            time.sleep(0.02)
        return time.monotonic() - started

    def _end(self) -> None:
        for process in self.processes.values():
            process.kill()
            process.wait(_HANG_S)


def inject(lab: Lab, kind: str, target: str, chance: random.Random) -> None:
    pause_s = chance.uniform(0, 2 * _TIMEOUT_S)  # on either side of the roles' patience
    if kind in MISCHIEF:
        if not lab.relays[target].spoil(kind, reply=chance.random() < 0.5, delay_s=pause_s, within_s=_HANG_S):
            raise HangError(f"No message passed on the line {target}.")
    elif kind == "freeze":
        lab.processes[target].send_signal(signal.SIGSTOP)
        time.sleep(pause_s)
        lab.processes[target].send_signal(signal.SIGCONT)
    else:
        lab.stop(target, signal.SIGKILL if kind == "kill" else signal.SIGTERM)
        lab.start(target)


def campaign(folder: Path, count: int, seed: int, experiment: str = "learning") -> Result:
    chance = random.Random(seed)
    plan = (FAULTS * (count // len(FAULTS) + 1))[:count]
    chance.shuffle(plan)
    slowest_s = 0.0
    with ExitStack() as stack:
        lab = Lab(folder, stack, experiment)
        for role in chance.sample(ROLES, len(ROLES)):
            lab.start(role)
        lab.await_progress()
        for kind, target in plan:
            inject(lab, kind, target, chance)
            slowest_s = max(slowest_s, lab.await_progress())
        lab.stop("controller", signal.SIGINT)
        lab.trials = lab.stored() + 20
        lab.start("controller")
        lab.processes["controller"].wait(_HANG_S)

    summary = summarise(lab.run)
    with RunStore(lab.run) as store:
        numbers = [row.trial for row in store.rows()]
    calm = [
        *EXPERIMENTS[experiment],
        "--trials",
        str(lab.trials),
        "--in-process",
        "--json",
        "--out",
        str(folder / "calm"),
    ]
    unbroken = subprocess.run(
        [sys.executable, "-m", "hil", "run", *calm], capture_output=True, check=True, timeout=3600
    )
    return Result(
        injected=dict(Counter(kind for kind, _ in plan)),
        noticed=summary.faults,
        trials=summary.trials,
        failed=summary.failed,
        contiguous=numbers == list(range(lab.trials)),
        same_digest=summary.digest == json.loads(unbroken.stdout)["digest"],
        slowest_recovery_s=round(slowest_s, 2),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=250)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--experiment", choices=EXPERIMENTS, default="learning")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        result = campaign(Path(folder), arguments.faults, arguments.seed, arguments.experiment)
    print(json.dumps(asdict(result), indent=2))
    sys.exit(0 if result.contiguous and result.same_digest and not result.failed else 1)


if __name__ == "__main__":
    main()
