"""The scope in a terminal: bars of block characters, or of `#` where the terminal has none."""

import numpy as np

from hil.exact.arrays import Floats
from hil.radio.room_noise import as_advice
from hil.workflows.scope_reading import ScopeReading

_BLOCKS, _PLAIN = " ▁▂▃▄▅▆▇█", " ....####"
_MARGIN = 6


def best_name(reading: ScopeReading) -> str:
    if reading.best_beam is None:
        return "none"
    ue_beam, beam = divmod(reading.best_beam, reading.base_station_beams)
    return f"{beam}, UE {ue_beam}" if reading.paired else str(beam)


def summary_line(reading: ScopeReading) -> str:
    parts = [f"sweep {reading.sweep}", f"best beam {best_name(reading)}"]
    if reading.best_beam is not None:
        parts += [f"{np.nanmax(reading.power_dbfs):.1f} dBFS", f"pilot SNR {reading.pilot_snr_db:.1f} dB"]
    parts += [f"noise {reading.noise_dbfs:.1f} dBFS", f"headroom {reading.headroom_db:.1f} dB"]
    if reading.offset_hz is not None:
        parts.append(f"offset {reading.offset_hz:+z.0f} Hz ({reading.offset_ppm:+z.2f} ppm)")
    return " | ".join(parts)


def _noise_line(reading: ScopeReading) -> str:
    """Interference that does harm is among the warnings."""
    noise = reading.noise
    if noise is None or noise.harmful or not noise.disturbed:
        return ""
    clear = f"; for a clear frequency, set {as_advice(noise.clear_settings)}" * bool(noise.clear_settings)
    return f"Heard {noise.summary()}{clear}"


def screen(reading: ScopeReading, history_dbfs: Floats, columns: int, lines: int, unicode: bool) -> list[str]:
    """`history_dbfs` is the best power of each sweep so far, which is drawn while one beam is held."""
    blocks, width = _BLOCKS if unicode else _PLAIN, max(columns - _MARGIN - 1, 16)
    height = min(max((lines - 12) // 2, 3), 10)
    if len(reading.beams) > 1:
        title = (
            "Power of each pair (dBFS), numbered UE beam by UE beam"
            if reading.paired
            else "Power of each beam (dBFS)"
        )
        values, labels = reading.power_dbfs, [str(beam) for beam in reading.beams]
    else:
        title, values, labels = (
            "Power of the held beam (dBFS), newest at the right",
            history_dbfs[-width:],
            [],
        )
        values = np.pad(values, (width - len(values), 0), constant_values=np.nan)
    top = 5 * np.ceil(np.nanmax(values, initial=reading.noise_dbfs) / 5)
    kilohertz = [f"{each / 1e3:+.0f}" if each else "0" for each in reading.frequencies_hz]
    return [
        summary_line(reading),
        _noise_line(reading),
        title,
        *_bars(values, labels, (top - 30, top), width, height, blocks),
        "Spectrum (dBFS in each bin), against kHz from the carrier",
        *_bars(
            reading.spectrum_dbfs,
            kilohertz,
            (10 * np.floor(reading.silence_dbfs.min() / 10), 0),
            width,
            height,
            blocks,
        ),
    ]


def _bars(
    values: Floats, labels: list[str], span: tuple[float, float], width: int, height: int, blocks: str
) -> list[str]:
    """Where values outnumber the columns, a column shows the largest of its own."""
    low, high = min(span[0], span[1] - 10), span[1]
    group = -(-len(values) // width)
    peaks = np.fmax.reduceat(values, np.arange(0, len(values), group))
    cell = min(width // len(peaks), 6)
    eighths = np.nan_to_num(np.maximum(np.rint((peaks - low) / (high - low) * 8 * height), 1)).astype(int)
    lines = []
    for row in reversed(range(height)):
        scale = f"{high:z.0f}" if row == height - 1 else f"{low:.0f}" if row == 0 else ""
        cells = [
            blocks[min(max(each - 8 * row, 0), 8)] * (cell - (cell > 2)) + " " * (cell > 2)
            for each in eighths
        ]
        lines.append(f"{scale:>{_MARGIN - 2}} |{''.join(cells)}".rstrip())
    labels = labels[::group]
    every = 1 << ((max(map(len, labels), default=0) + 1) // cell).bit_length()
    axis = "".join(label.ljust(every * cell) for label in labels[::every])
    return [*lines, (" " * _MARGIN + axis).rstrip()[: _MARGIN + width]]
