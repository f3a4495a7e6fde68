"""Your own predictor as the prior: a vote among the nearest positions of the training scenes.

Try it with `hil run --predictor examples/own_predictor.py:Neighbours`, or run this file for a comparison.
"""

import numpy as np
from scipy.spatial import KDTree

import hil
from hil.radio.world import scenario_dataset


class Neighbours:
    """hil makes one instance in each process that needs beliefs."""

    def __init__(self, voters: int = 40) -> None:
        pipeline = hil.resolve("street").pipeline
        training, _ = scenario_dataset(pipeline).split()  # never learn from the test scenes
        self.tree, self.voters = KDTree(training.positions), voters
        self.votes = np.eye(training.beams)[training.best_beams(pipeline.codebook())]

    def predict(self, features: np.ndarray) -> np.ndarray:
        """From positions (T, 2) to the probability (T, B) that each beam is the best."""
        _, nearest = self.tree.query(features, self.voters)
        return self.votes[nearest].mean(axis=1)


if __name__ == "__main__":
    variants = {"network": {}, "neighbours": {"prior.predictor": Neighbours}}
    print(hil.sweep("street", variants=variants, policies=["prior-aware"], snr_db=-14, trials=2000))
