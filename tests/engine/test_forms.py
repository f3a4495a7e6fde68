"""The batch forms of the shipped policies are fast paths: they equal the engine's general one."""

import numpy as np
import pytest

import hil
from hil.engine.alignment import Engine
from hil.engine.scoring import Results, score
from hil.experiment.policy import open_policy
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.shared_channels import SharedChannels

POLICIES = ["prior-aware", "exhaustive", "top-3", "bayes", "adaptive", "hierarchical", "hiepm", "halving"]


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize("name", POLICIES)
def test_a_batch_gives_what_its_trials_give_alone(name, coherent):
    setup = hil.resolve(overrides={"policy": name, "snr_db": -6, "waveform.coherent_rounds": coherent})
    channels = SharedChannels(setup.pipeline, setup.wide_beams)
    engine = Engine(channels.prior, open_policy(setup.pipeline, channels.prior))
    batch = channels.batch(0, 12)
    beliefs, pilots = channels.known.beliefs(batch.belief_rows, -6.0), DrawnPilots(setup.pipeline, batch)
    together = engine.align_many(beliefs, pilots)
    outcomes = (engine.align(row, beliefs.row(row), pilots.probe(row)) for row in range(12))
    alone = Results.of(outcomes, engine.policy)
    np.testing.assert_array_equal(together.beams, alone.beams)
    by_prior = channels.known.likeliest(batch.belief_rows)
    np.testing.assert_equal(*(vars(score(each, batch.truth, by_prior)) for each in (together, alone)))
