"""What a dataset holds, in figures."""

from typing import Any

import numpy as np

from hil.arrays.codebook import Codebook
from hil.datasets.dataset import ONE_SCENE, Dataset
from hil.datasets.scenes import first_test_scene


def summarise(dataset: Dataset, codebook: Codebook) -> dict[str, Any]:
    """Plain values, fit for JSON. `extent_m` is the size along x and y, or east and north."""
    scenes = np.unique(dataset.scenes)
    single = dataset.dealt or len(scenes) == 1
    test_from = first_test_scene(scenes) if dataset.test_from is None else dataset.test_from
    testing = int(np.count_nonzero(dataset.scenes >= test_from))
    return {
        "source": dataset.source,
        "holds": next(
            kind for kind in ("channels", "powers", "labels") if getattr(dataset, kind) is not None
        ),
        "samples": len(dataset),
        "beams": codebook.beams,
        "scenes": 1 if single else len(scenes),
        "train_samples": len(dataset) - testing,
        "test_samples": testing,
        "test_scenes": None if single else int(np.count_nonzero(scenes >= test_from)),
        "dropped": sum(dataset.dropped.values()),
        "dropped_by_cause": dict(dataset.dropped),
        "best_beam_counts": np.bincount(dataset.best_beams(codebook), minlength=codebook.beams).tolist(),
        "geographic": dataset.geographic,
        "extent_m": np.ptp(dataset.positions_m(), axis=0).tolist(),
        "columns": list(dataset.columns),
        "features": dataset.offered_features(),
        "files": {name: int(np.count_nonzero(paths)) for name, paths in dataset.files.items()},
        "rotation_deg": dataset.settings.rotation_deg,
        "notes": [*dataset.notes, *([f"The data {ONE_SCENE}"] if single else [])],
        "located": dataset.located,
        "unheard": dataset.unheard,
        "read_as": dict(dataset.read_as),
        "unused": list(dataset.unused),
        "max_doppler_hz": float(np.abs(dataset.moving_paths().doppler_hz).max()) if dataset.moves else None,
        "still_because": None if dataset.moves else dataset.still_because,
        "base_station_beams": codebook.base_station.beams,
        "ue_beams": None if codebook.ue is None else codebook.ue.beams,
    }
