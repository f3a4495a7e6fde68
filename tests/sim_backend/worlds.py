"""Small pipelines for the tests of worlds. As a script, prints a hash of every kind of pool."""

import hashlib
import sys
from pathlib import Path

import numpy as np

from hil.config.pipeline import Pipeline
from sim_backend.world import open_world

TABLE = [
    {"position": (0, 0), "beams": {1: 0.7, 2: 0.1, 3: 0.1, 4: 0.1}},
    {"position": (5, 0), "beams": {1: 0.4, 2: 0.3, 3: 0.2, 4: 0.1}},
]


def world(wide=False, **keys):
    return open_world(Pipeline(**keys), wide=wide)


def replay(path, elements=8, scenario=(), **keys):
    scenario = {"kind": "dataset", "path": str(path), **dict(scenario)}
    return world(scenario=scenario, array={"elements": elements}, **keys)


def fingerprint(folder):
    change = {"gps_error_m": 2, "change": {"at_trial": 100}}
    faults = {"phase_bits": 3, "element_gain_error_db": 1, "element_phase_error_deg": 10}
    Path(folder, "weights.csv").write_text(
        "phase_0,phase_1,phase_2\n0,0,0\n0,100,-160\n10,-75,200\n0,170,-20"
    )
    Path(folder, "patterns.csv").write_text("angle,gain_db_0,gain_db_1\n-170,-9,-4\n-31,0,-7\n44,-12,-1")
    own = {"array": {"codebook": f"{folder}/weights.csv"}, "wide": True}
    worlds = [
        world(**own, impairments=faults),
        world(**own, ue_array={"patterns": f"{folder}/patterns.csv"}, scenario=change),
        world(ue_array={"elements": 4}, scenario={"kind": "saleh-valenzuela"}, waveform={"subcarriers": 2}),
        world(scenario=change, snr_spread_db=3, prior={"features": ["sub6_3", "position"]}),
        world(wide=True, array={"elements": 6, "rows": 4}, waveform={"subcarriers": 5}, impairments=faults),
        world(scenario={"kind": "saleh-valenzuela", **change}, snr_reference="channel"),
        world(scenario={"kind": "table", **change}, prior={"table": TABLE}, array={"oversampling": 2}),
        replay(f"{folder}/powers.csv", scenario=change, snr_reference="channel"),
        replay(f"{folder}/channels.npz", scenario=change),
    ]
    digest = hashlib.sha256()
    for each in worlds:
        draws = each.draw(np.arange(200))
        for values in (
            *(draws.samples, draws.positions_m, draws.features, draws.snr_offset_db),
            each.responses(draws.samples),
            each.gains(draws.samples),
        ):
            digest.update(values.tobytes())
    moving = world(scenario={"kind": "drive", "motion": True}, period_s=0.02, ue_array={"elements": 2})
    for values in moving.paths_at(np.arange(0, 4000, 100), np.arange(40) / 1000):
        digest.update(values.tobytes())
    return digest.hexdigest()


if __name__ == "__main__":
    print(fingerprint(sys.argv[1]))
