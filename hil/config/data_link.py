"""The data link that the held beam would carry."""

from pydantic import Field

from hil.config.section import Section


class DataLink(Section):
    """With `period_s`: [what the link delivers](running.md#what-the-link-delivers). No data is sent."""

    above_pilot_db: float = Field(20.0, ge=-60, le=100)
    """The SNR of data over that of one pilot on the same beam. On radios that send data at full power, it is
    `waveform.pilot_backoff_db`."""
    min_snr_db: float = Field(0.0, ge=-60, le=100)
    """The link is available while the SNR of data is at least this."""
