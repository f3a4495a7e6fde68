"""Recording what the UE's radio hears while nothing is sent, as SigMF for `impairments.noise_recording`."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.profile import Profile
from hil.config.radio import UeRadio
from hil.config.setup import Setup
from hil.errors import AttemptError, InputError, RunError, warn
from hil.exact.arrays import Samples
from hil.files.atomic import check_free, create
from hil.files.display import Tabular
from hil.processes.signals import raising_stops
from hil.radio.measurements import with_retries
from hil.radio.room_noise import capture, clock_of
from hil.radio.soapy.receiver import MOST_SAMPLES
from hil.store.recording import SIGMF_VERSION
from hil.version import __version__
from hil.workflows.scope import chosen_beams
from hil.workflows.sounding import bench_setup, prepared_backend

USUAL_S = 2.0

_FEWEST_SAMPLES = 1 << 14
_USABLE_SHARE = 0.9
"""Of the receiver's buffer. The rest takes the samples that arrive while the host is late in ending it."""
_ATTEMPTS = 3
_SUFFIXES = (".sigmf-meta", ".sigmf-data")


@dataclass(frozen=True)
class NoiseRecording(Tabular):
    """One unbroken capture on disk. Levels are against the converter's full scale."""

    path: Path
    """Of the metadata, for `impairments.noise_recording`. The samples lie beside it."""
    samples: int
    rate_hz: float
    frequency_hz: float
    """To which the UE's radio was tuned, so behind any converter."""
    power_dbfs: float
    """The mean, with spurs and bursts, and without the DC offset."""
    headroom_db: float
    """From the largest I or Q to full scale."""
    clipped: int
    """Values of I or Q at `waveform.clip_level` or above."""

    def _records(self) -> list[dict[str, Any]]:
        return [self.as_dict()]

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return vars(self) | {"path": str(self.path)}


def record_noise(
    profile: str | Path | Profile,
    path: str | Path,
    *,
    virtual: bool = False,
    ue_beam: int | None = None,
    seconds: float | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> NoiseRecording:
    """Only the UE's radio is opened. An array there is held on `ue_beam`, or else on its middle beam."""
    meta, data = _free_names(path)
    setup = bench_setup(profile, virtual, overrides)
    waveform, radio = setup.pipeline.waveform, _ue_radio(setup)
    count = _sample_count(seconds, waveform.rate_hz, radio)
    ue_beam = _held_beam(setup, ue_beam)
    samples = _capture(setup, count, ue_beam)

    levels = np.abs(samples.view(np.float32))
    power = float(np.var(samples, dtype=np.complex128).real)
    if not 0 < power < math.inf:
        raise RunError("The samples of `ue` hold no noise, so nothing was written. Raise ue.gain_db.")
    recorded = NoiseRecording(
        path=meta,
        samples=count,
        rate_hz=waveform.rate_hz,
        frequency_hz=radio.frequency_hz,
        power_dbfs=10 * math.log10(power),
        headroom_db=max(0.0, -20 * math.log10(levels.max())),
        clipped=int(np.count_nonzero(levels >= waveform.clip_level)),
    )
    hardware = f"{'Virtual radio' if virtual else 'Radio'} at a gain of {radio.gain_db:g} dB"
    _write(samples, data, recorded, hardware + f", on beam {ue_beam}" * (ue_beam is not None))
    if recorded.clipped:
        warn(
            f"The receiver clipped {recorded.clipped} times, so the strongest bursts in {meta} are too weak "
            f"and too wide in frequency. Lower ue.gain_db from {radio.gain_db:g}, and record again."
        )
    return recorded


def refuse_sweeping(**options: object) -> None:
    """The scope's options for a sweep, each None unless it was given."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--record-noise sweeps no beams, so `{name}` has no use with it. Leave it out.")


def _free_names(path: str | Path) -> tuple[Path, Path]:
    """The metadata's and the samples'."""
    base = Path(path).expanduser()
    if base.is_dir():
        raise InputError(
            f"--record-noise names the folder {base}. Give a file's name, such as {base / 'room'}."
        )
    stem = base.stem if base.suffix in (*_SUFFIXES, ".sigmf") else base.name
    meta, data = (base.with_name(stem + suffix) for suffix in _SUFFIXES)
    check_free(meta)
    check_free(data)
    return meta, data


def _ue_radio(setup: Setup) -> UeRadio:
    if setup.profile is None or setup.profile.ue is None:
        raise InputError("The profile has no `ue` section. `hil init` writes one to edit.")
    return setup.profile.ue


def _sample_count(seconds: float | None, rate_hz: float, radio: UeRadio) -> int:
    shortest_s = _FEWEST_SAMPLES / rate_hz
    longest_s = _USABLE_SHARE * MOST_SAMPLES / rate_hz - radio.warm_up_s - radio.tail_s
    if seconds is None:
        seconds = min(USUAL_S, longest_s)
    if not shortest_s <= seconds <= longest_s:
        raise InputError(
            f"--seconds is {seconds:g}. At {rate_hz:g} samples/s, a recording of noise can last from "
            f"{math.ceil(shortest_s * 1e4) / 1e4:g} to {math.floor(longest_s * 1e3) / 1e3:g} s."
        )
    return round(seconds * rate_hz)


def _held_beam(setup: Setup, ue_beam: int | None) -> int | None:
    codebook = setup.pipeline.codebook()
    if ue_beam is None:
        return None if codebook.ue is None else codebook.ue.beams // 2
    chosen_beams(codebook, None, ue_beam)  # refuses one that the array lacks
    return ue_beam


def _capture(setup: Setup, count: int, ue_beam: int | None) -> Samples:
    assert setup.profile is not None
    rate_hz = setup.pipeline.waveform.rate_hz
    radio = _ue_radio(setup).model_copy(update={"capture_s": MOST_SAMPLES / rate_hz})
    setup = setup.model_copy(update={"profile": setup.profile.model_copy(update={"ue": radio})})
    with raising_stops(), prepared_backend(setup) as backend, backend.ue(None) as ue:
        if ue.steerer is not None and ue_beam is not None:
            ue.steerer.select(ue_beam)
        clock = clock_of(backend)
        try:
            return with_retries(lambda tried: capture(ue.receiver, clock, count, rate_hz, tried), _ATTEMPTS)
        except AttemptError as error:
            raise RunError(
                f"None of {_ATTEMPTS} captures was unbroken, so nothing was written. Fewer --seconds may "
                f"help. {error}"
            ) from error


def _write(samples: Samples, data: Path, recorded: NoiseRecording, hardware: str) -> None:
    """Both files or neither."""
    content = samples.astype("<c8", copy=False).data
    clipping = f". It clipped {recorded.clipped} times" * bool(recorded.clipped)
    metadata = {
        "global": {
            "core:version": SIGMF_VERSION,
            "core:datatype": "cf32_le",
            "core:sample_rate": recorded.rate_hz,
            "core:sha512": hashlib.sha512(content).hexdigest(),
            "core:recorder": f"hil {__version__}",
            "core:hw": hardware,
            "core:description": f"Noise at the UE, with the transmitter off{clipping}",
        },
        "captures": [{"core:sample_start": 0, "core:frequency": recorded.frequency_hz}],
        "annotations": [],
    }
    with create(data) as file:
        file.write(content)
    try:
        with create(recorded.path) as file:
            file.write(json.dumps(metadata, indent=2).encode())
    except BaseException:
        data.unlink()
        raise
