"""Replays the test scenes of a dataset: its channels, its measured powers, or only its labels."""

import warnings
from collections.abc import Sequence

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.pipeline import Pipeline
from hil.datasets import geo, snapshot
from hil.datasets.dataset import Dataset
from hil.datasets.drives import disorder, known_times
from hil.datasets.load import load_dataset
from hil.errors import HilWarning, InputError
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints
from hil.files.spill import take_rows
from hil.prior.model import load_model
from sim_backend.scenarios.pool import BeamPool, ChannelPool, SamplePool, turn_channels, turn_responses
from sim_backend.scenarios.single_beam import single_beams
from sim_backend.scenarios.traced import TracedPool


class _Replay(SamplePool):
    def __init__(self, dataset: Dataset, codebook: Codebook, seed: int) -> None:
        self.name, self.positions_m = dataset.source, dataset.positions_m()
        self._dataset, self._codebook, self._seed = dataset, codebook, seed
        self.dataset = dataset

    def features(self, names: Sequence[str], turn_deg: float) -> Floats:
        return self._dataset.features(names)

    def widths(self, names: Sequence[str]) -> tuple[int, ...]:
        return self._dataset.widths(names)

    def drives(self) -> tuple[Ints, Floats | None]:
        if reason := disorder(self._dataset):
            raise InputError(
                f"--in-order plays each scene as a drive, but {self.name} has no order to play: {reason}. "
                "Leave out --in-order, or give data in which each scene follows one UE through time. A time "
                "for each row settles the order."
            )
        return self._dataset.scenes, known_times(self._dataset)

    def displace(self, positions: Floats, offsets_m: Floats) -> Floats:
        if not self._dataset.geographic:
            return positions + offsets_m
        origin = self._dataset.positions[0]
        return geo.to_degrees(geo.to_metres(positions, origin) + offsets_m, origin)


class _Channels(_Replay, ChannelPool):
    def channels(self, samples: Ints, turn_deg: float) -> Complexes:
        assert self._dataset.channels is not None
        return turn_channels(take_rows(self._dataset.channels, samples), self._codebook, turn_deg)


class _Labels(_Replay, ChannelPool):
    def channels(self, samples: Ints, turn_deg: float) -> Complexes:
        assert self._dataset.labels is not None
        channels = single_beams(self._codebook, self._dataset.labels[samples], samples, self._seed)
        return turn_channels(channels, self._codebook, turn_deg)


class _Powers(_Replay, BeamPool):
    def responses(self, samples: Ints, turn_deg: float) -> Complexes:
        assert self._dataset.powers is not None
        codebook, powers = self._codebook, self._dataset.powers[samples].astype(np.float64)
        turns = streams.uniforms(self._seed, "beam phases", samples, codebook.beams)
        if omni := codebook.size - codebook.beams:
            # By Parseval's theorem, the mean over the UE's DFT beams is the mean over its single elements.
            mean = np.cumsum(powers.reshape(len(samples), *codebook.grid), axis=1)[:, -1] / codebook.grid[0]
            powers = np.hstack([powers, mean])
            turns = np.hstack([turns, streams.uniforms(self._seed, "quasi-omni phases", samples, omni)])
        amplitudes, phases = np.sqrt(powers), maths.phasor(turns)
        responses = maths.compose(phases.real * amplitudes, phases.imag * amplitudes)[:, :, None]
        return turn_responses(responses, self._codebook, turn_deg)


def read(pipeline: Pipeline, *, test_only: bool) -> Dataset:
    if pipeline.scenario.path is None:
        raise InputError("The dataset scenario has no data to replay. Give --dataset, or set scenario.path.")
    if pipeline.scenario.path.endswith(snapshot.SUFFIX):
        return snapshot.read_snapshot(pipeline, test_only=test_only).having(pipeline.prior.features)
    dataset = load_dataset(
        pipeline.scenario.path,
        array=pipeline.array,
        ue_array=pipeline.ue_array,
        settings=pipeline.dataset,
        frequencies_hz=pipeline.waveform.frequencies_hz,
        only="test" if test_only else None,
        features=pipeline.prior.features,
    )
    return dataset.having(pipeline.prior.features)


def open_replay(pipeline: Pipeline, codebook: Codebook) -> SamplePool:
    testing = pipeline.scenario.scenes == "test"
    dataset = read(pipeline, test_only=True) if testing else read(pipeline, test_only=False).split()[0]
    _check_geometry(dataset, pipeline)
    _check_fit(dataset, codebook, pipeline.waveform.subcarriers)
    _check_prior(dataset, pipeline)
    if pipeline.scenario.motion:
        return TracedPool(_Channels(dataset, codebook, pipeline.seed), pipeline)
    if dataset.channels is not None:
        return _Channels(dataset, codebook, pipeline.seed)
    if dataset.powers is not None:
        return _Powers(dataset, codebook, pipeline.seed)
    warnings.warn(
        f"{dataset.source} holds only the best beam of each sample, so each channel is taken to be exactly "
        "that beam. Other beams get only the codebook's overlap with it, and gains are not measured ones.",
        HilWarning,
        stacklevel=2,
    )
    return _Labels(dataset, codebook, pipeline.seed)


def _check_prior(dataset: Dataset, pipeline: Pipeline) -> None:
    """What the prior takes for granted, and this data does not bear out."""
    path, chosen_deg = pipeline.prior.model, dataset.settings.rotation_deg
    turned = chosen_deg is not None and pipeline.dataset.rotation_deg is None
    model = load_model(path) if path and (turned or not dataset.located) else None
    if not dataset.located and (model.uses_position if model else len(pipeline.prior.table or ()) > 1):
        raise InputError(
            f"{dataset.source} has no positions, and {path or 'prior.table'} needs them. Train a model on "
            "this data, or name its position columns under dataset.columns."
        )
    if turned and model and model.dataset.rotation_deg is None:
        warnings.warn(
            f"{path} does not say how its array was turned, so in {dataset.source} the array faces the "
            f"users, at a rotation of {chosen_deg:g} degrees. If the training data had another, every prior "
            "is wrong: give it with --set dataset.rotation_deg=DEGREES.",
            HilWarning,
            stacklevel=2,
        )


def _check_geometry(dataset: Dataset, pipeline: Pipeline) -> None:
    """A file of paths brings its array, which may have the pipeline's size in another shape."""
    own, used = dataset.array, pipeline.array
    if own is not None and (own.rows, own.spacing) != (used.rows, used.spacing) and not used.file:
        raise InputError(
            f"{dataset.source} was traced for another array than this run's. Use a model trained on it, or "
            f"add --set array.elements={own.elements} --set array.rows={own.rows} "
            f"--set array.spacing={own.spacing:g}."
        )


def _check_fit(dataset: Dataset, codebook: Codebook, subcarriers: int) -> None:
    source = dataset.source
    if not len(dataset.positions):
        raise InputError(f"{source} has no usable sample in its test scenes, the last 20%. Add more scenes.")
    if dataset.channels is not None:
        _, elements, held = dataset.channels.shape
        if all((sample == sample[:, :1]).all() for sample in dataset.channels):
            held = 1  # the reader has copied a single subcarrier across the band
        if elements != codebook.antennas:
            raise InputError(
                f"{source} holds channels of {elements} elements, but the array has "
                f"{codebook.antennas}. Set array.elements times array.rows to {elements}."
            )
    else:
        held = 1
        # Labels need not reach the last beam, so they give only a lower bound.
        fewer = dataset.powers is not None and dataset.beams < codebook.beams
        needed = dataset.beams if dataset.labels is None else int(dataset.labels.max()) + 1
        if fewer or needed > codebook.beams:
            raise InputError(
                f"{source} has {dataset.beams} beams, but the array's codebook has {codebook.beams}. "
                f"Set array.elements (with array.rows and array.oversampling) to give {dataset.beams}."
            )
        if dataset.powers is not None and codebook.wide and codebook.ue is None:
            raise InputError(
                f"The policy needs wide beams, but {source} holds only the powers of its {dataset.beams} "
                "narrow ones. Choose another policy, or data with channels."
            )
    if held != subcarriers:
        raise InputError(
            f"waveform.subcarriers is {subcarriers}, but {source} holds {held} for each sample. "
            f"Set it to {held}, or use a scenario with path delays, such as street or a DeepMIMO folder."
        )
