"""Beam alignment for reinforcement learning. Importing this registers `hil/BeamAlignment-v0`."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "hil.gym needs Gymnasium. Install it with `pip install 'hil-testbed[gym]'`.", name=error.name
    ) from None

from hil.gym.agents import as_policy
from hil.gym.environments import BeamAlignmentEnv, BeamAlignmentVectorEnv

__all__ = ["ENV_ID", "BeamAlignmentEnv", "BeamAlignmentVectorEnv", "as_policy"]

ENV_ID = "hil/BeamAlignment-v0"

gymnasium.register(
    ENV_ID,
    entry_point="hil.gym.environments:BeamAlignmentEnv",
    vector_entry_point="hil.gym.environments:BeamAlignmentVectorEnv",
)
