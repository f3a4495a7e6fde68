"""Everything that a role needs to know, resolved: the form in which a run stores its configuration."""

from typing import Literal

from hil.config.pipeline import Pipeline
from hil.config.positions import PositionSettings
from hil.config.profile import Profile
from hil.config.section import Section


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

    @property
    def positions(self) -> PositionSettings | None:
        """Where a real UE learns its position. A simulated one is placed by the scenario."""
        return self.profile.positions if self.profile and self.backend != "sim" and not self.virtual else None

    def with_pilots_of(self, stored: "Setup") -> "Setup":
        """Without a profile's scrambling, if the `stored` run is from a release that had none.

        So the command that began it still resumes it, although the shipped profiles have changed.
        """
        if not (self.profile and stored.profile) or "scramble" in stored.profile.waveform.model_fields_set:
            return self
        if not self.profile.waveform.scramble:
            return self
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
