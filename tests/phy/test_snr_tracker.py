import numpy as np
import pytest

from hil.phy.snr import SnrTracker


@pytest.mark.parametrize(("start_db", "true_db"), [(-14, 5), (10, -14), (-30, -10)])
@pytest.mark.parametrize("counts", [(256,), (1, 85, 85, 85), (64, 64, 64, 64)])
def test_it_finds_the_snr_from_a_wrong_start(start_db, true_db, counts):
    rng = np.random.default_rng(0)
    tracker = SnrTracker(start_db, budget=256, window=200)
    memory = tracker.start
    assert tracker.estimate_db(memory) == start_db
    for _ in range(400):
        averages = rng.normal(size=(len(counts), 2)).view(complex) / np.sqrt(2 * np.array(counts))[:, None]
        averages[rng.integers(len(counts))] += 10 ** (true_db / 20)
        memory = tracker.update(memory, counts, averages)
    assert tracker.estimate_db(memory) == pytest.approx(true_db, abs=1.0)
