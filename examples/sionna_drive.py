"""Traces drives through Sionna RT's street canyon, trains a prior on some, and tracks the car on the others.

    pip install '.[sionna,train]'
    python examples/sionna_drive.py canyon

Without a GPU, Sionna needs a recent LLVM: see "Sionna RT" in docs/data.md.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sionna import rt

import hil

CARRIER_HZ = 28e9
PERIOD_S = 0.1
STREET_M = (-30.0, 30.0)
POLICIES = ("exhaustive", "prior-aware", "track")


def street_canyon() -> rt.Scene:
    """A base station with 32 elements stands at the southern kerb, and faces across the street."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = CARRIER_HZ
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=32, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("mast", position=[0, -8, 6], orientation=[np.pi / 2, 0, 0]))
    return scene


def drives(scene: rt.Scene, count: int, seed: int) -> Iterator[rt.Paths]:
    """One trace for each drive, with a receiver wherever the car is at an alignment."""
    rng, solver = np.random.default_rng(seed), rt.PathSolver()
    for drive in range(count):
        way = 1 if drive % 2 else -1
        speed_m_per_s, lane_m = rng.uniform(25, 35) / 3.6, 2 - 2 * way + rng.uniform(-0.7, 0.7)
        step_m = speed_m_per_s * PERIOD_S
        for name in list(scene.receivers):
            scene.remove(name)
        for index, x_m in enumerate(np.arange(STREET_M[0] + rng.uniform(0, step_m), STREET_M[1], step_m)):
            position, velocity = [float(way * x_m), lane_m, 1.5], [way * speed_m_per_s, 0, 0]
            scene.add(rt.Receiver(f"car-{index}", position=position, velocity=velocity))
        yield solver(scene, max_depth=2, samples_per_src=20_000, refraction=False, seed=seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="a new folder for the dataset, the model and the runs")
    parser.add_argument("--drives", type=int, default=20, help="the first 80%% train, and the rest test")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    out = arguments.out
    out.mkdir(parents=True, exist_ok=True)

    scene = street_canyon()
    dataset = hil.from_sionna(scene, drives(scene, arguments.drives, arguments.seed), out / "drives.npz")
    training, test = dataset.split()
    print(f"{len(training)} samples train, and {len(test)} from other drives test.")

    # From here on only the file is needed, so the rest may run on a host without Sionna.
    model = hil.train(out / "drives.npz", out / "drives.model", seed=arguments.seed)
    moving = {"scenario.motion": True, "period_s": PERIOD_S, "waveform.carrier_hz": CARRIER_HZ}
    moving["waveform.sync"] = "beacon"  # so that the UE follows the Doppler shift
    for policy in POLICIES:
        result = hil.run(
            "drive",
            out / policy,
            dataset=out / "drives.npz",
            model=model,
            policy=policy,
            budget=128,
            trials=len(test),
            seed=arguments.seed,
            overrides=moving,
            in_process=True,
        )
        # The gain is that of the alignment's instant, and `track` aims at the time in which its beam is held.
        print(f"{policy:12} gain {result.mean_gain:.3f}, delivers {result.spectral_efficiency:.2f} bit/s/Hz")


if __name__ == "__main__":
    try:
        main()
    except hil.HilError as error:
        raise SystemExit(f"error: {error}") from None
