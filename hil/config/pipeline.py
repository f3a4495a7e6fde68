"""An experiment: scenario, prior, policy, SNR, budget, trials and seed."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hil.arrays.codebook import Codebook
from hil.config.array import ArraySettings, link_codebook
from hil.config.data_link import DataLink
from hil.config.dataset import DatasetSettings
from hil.config.host import HostSettings
from hil.config.impairments import Impairments
from hil.config.link import Link
from hil.config.live_run import Recovery, Scoring
from hil.config.prior import PriorSettings
from hil.config.scenario import Scenario
from hil.config.section import FilePath, Section
from hil.config.sweep import SweepSettings
from hil.config.waveform import Waveform


class Pipeline(Section):
    """One experiment, for `hil run` and `hil sweep` alike."""

    version: Literal[1] = 1
    """Format version."""
    name: str = Field("", max_length=200)
    """Shown in summaries and reports. Unset, it is the file's name."""
    notes: str = Field("", max_length=10_000)
    """Free text. `hil list` shows the first line."""
    policy: str = "prior-aware"
    """A name from `hil list`, or `file.py:Class` or `package.module:Class` for your own."""
    policy_options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Options under the name of the policy that they are for."""
    policy_classes: dict[str, FilePath] = Field(default_factory=dict)
    """For each policy that was passed from Python as a class, the file with its copy. hil sets this."""
    budget: int = Field(256, ge=1, le=1 << 20)
    """Pilots that one alignment may send."""
    compress: bool = False
    """Send the repetition counts of `prior-aware` as a fitted line."""
    feedback: Literal["averages", "rsrp", "index"] = "averages"
    """[What the UE sends back](policies.md#feedback) of each round: every slot's complex average, 5G's
    quantised powers of the strongest four, or the paper's one index."""
    snr_db: float = Field(-14.0, ge=-60, le=60)
    """Nominal SNR of one pilot."""
    snr_spread_db: float = Field(0.0, ge=0, le=20)
    """Standard deviation of a trial's true SNR about the nominal one."""
    snr_reference: Literal["best-beam", "channel", "drive"] = "best-beam"
    """The power that the SNR refers to: the best beam's, or the paper's |h|^2. With `drive` it is the
    median of the best beam's over the drive, so that a blockage lowers the SNR."""
    snr_source: Literal["configured", "estimated"] = "configured"
    """What the policy is told: `snr_db`, or an estimate from the UE's reports, which starts from `snr_db`."""
    snr_window: int = Field(50, ge=1, le=10**6)
    """About how many recent alignments the estimate rests on."""
    trials: int = Field(1000, ge=1, le=10**10)
    """Alignments in a run, or at each point of a sweep."""
    in_order: bool = False
    """Play each scene as a drive, row after row, and tell the policy where a drive begins. Otherwise every
    trial is a drive of its own. The flag `--in-order` sets this."""
    period_s: float | None = Field(None, ge=1e-4, le=3600)
    """Start alignments on [a grid of this spacing](running.md#aligning-at-a-fixed-period), in the radio's
    time or in simulated time. Unset, each follows the last at once, and has no deadline."""
    round_cost_s: float = Field(0.002, ge=0, le=3600)
    """With `period_s`: the simulated time that a round takes beyond its frame. On radios it is measured, and
    this is only the first guess."""
    seed: int = Field(0, ge=0, lt=1 << 63)
    """Keys every random stream."""
    array: ArraySettings = Field(default_factory=ArraySettings)
    """The base station's array."""
    ue_array: ArraySettings | None = None
    """[An array at the UE](arrays.md#an-array-at-the-ue): policies then choose among pairs of beams. Unset,
    the UE has one antenna."""
    scenario: Scenario = Field(default_factory=Scenario)
    dataset: DatasetSettings = Field(default_factory=DatasetSettings)
    prior: PriorSettings = Field(default_factory=PriorSettings)
    waveform: Waveform = Field(default_factory=Waveform)
    impairments: Impairments = Field(default_factory=Impairments)
    scoring: Scoring = Field(default_factory=Scoring)
    data: DataLink = Field(default_factory=DataLink)
    recovery: Recovery = Field(default_factory=Recovery)
    link: Link = Field(default_factory=Link)
    host: HostSettings = Field(default_factory=HostSettings)
    sweep: SweepSettings = Field(default_factory=SweepSettings)

    @model_validator(mode="after")
    def _imply_speed(self) -> Self:
        vars(self)["waveform"] = self.waveform.in_scenario(self.scenario)  # the model is frozen
        return self

    def codebook(self, wide: bool = False) -> Codebook:
        """What a policy chooses from: the beams of `array`, or with `ue_array` the pairs of beams."""
        return link_codebook(self.array, self.ue_array, wide)
