"""Everything that a role needs to know, resolved: the form in which a run stores its configuration."""

import warnings
from typing import Literal

from pydantic import Field

from hil.config.host import HostSettings
from hil.config.pipeline import Pipeline
from hil.config.positions import PositionSettings
from hil.config.profile import Profile
from hil.config.section import Section
from hil.errors import HilWarning


class Setup(Section):
    """Paths are absolute. The profile's array and waveform are already merged into the pipeline."""

    version: Literal[1] = 1
    pipeline: Pipeline
    profile: Profile | None = None
    backend: str = "sim"
    virtual: bool = False
    wide_beams: bool = False
    """Whether the policy probes the codebook's wide beams."""
    scratch: str | None = None
    """A private folder that the roles on this machine share while the run lasts."""
    scramble_asked: bool = Field(False, exclude=True)
    """Whether the user turned `waveform.scramble` on, and not just the profile."""

    @property
    def host(self) -> HostSettings:
        """The pipeline's keys, and for the rest the profile's."""
        return self.pipeline.host.over(self.profile.host) if self.profile else self.pipeline.host

    @property
    def positions(self) -> PositionSettings | None:
        """Where a real UE learns its position. A simulated one is placed by the scenario."""
        return self.profile.positions if self.profile and self.backend != "sim" and not self.virtual else None

    def with_pilots_of(self, stored: "Setup") -> "Setup":
        """Without the scrambling that its profile has gained since the `stored` run began.

        So the command that began a run of 0.2.0 still resumes it, although the shipped profiles have changed.
        """
        if not (self.profile and stored.profile and self.profile.waveform.scramble) or self.scramble_asked:
            return self
        if stored.profile.waveform.scramble or stored.pipeline.waveform.scramble:
            return self
        if self.pipeline.waveform.scramble:
            warnings.warn(
                "The profile now has waveform.scramble. What you resume began without it, and stays so.",
                HilWarning,
                stacklevel=2,
            )
        pipeline, profile = (
            each.model_copy(update={"waveform": each.waveform.model_copy(update={"scramble": False})})
            for each in (self.pipeline, self.profile)
        )
        return self.model_copy(update={"pipeline": pipeline, "profile": profile})

    def noise_fingerprint(self) -> str:
        """Of the recording that simulated noise comes from, as it is now. Empty if there is none."""
        path = self.pipeline.impairments.noise_recording
        if not path or not (self.backend == "sim" or self.virtual):
            return ""
        from hil.files.sigmf_samples import samples_fingerprint

        return samples_fingerprint(path)

    @property
    def prompts(self) -> bool:
        """Whether the UE will ask at the terminal to be moved."""
        return bool(self.positions and self.positions.source == "waypoints" and self.positions.prompt)
