"""Takes a policy through its rounds against given responses, singly and in batch, with the same noise."""

import numpy as np

from hil.exact import streams
from hil.method.detector import strongest
from hil.policies import checks
from hil.policies.interface import Beliefs, Measurement, Measurements


def beliefs_of(prior, snr_db, raw_prior=None):
    prior = np.asarray(prior, dtype=float)
    raw_prior = prior if raw_prior is None else np.asarray(raw_prior, dtype=float)
    return Beliefs(prior, raw_prior, np.zeros(len(prior)) + snr_db, np.zeros((len(prior), 2)))


def on_grid(codebook, best, snr_db, subcarriers=1):
    """(T, size, K) responses of channels that lie along the beams `best`, each with phases of its own."""
    phases = np.exp(2j * np.pi * streams.uniforms(1, "phase", np.arange(len(best)), subcarriers))
    return 10 ** (snr_db / 20) * codebook.respond(codebook.weights[best][:, :, None] * phases[:, None])


def _hear(responses, trials, number, beams, repetitions, coherent):
    slots, subcarriers = beams.shape[1], responses.shape[2]
    noise = streams.normals(2, f"round {number}", trials, 2 * slots * subcarriers).view(complex)
    noise = noise.reshape(-1, slots, subcarriers) / np.sqrt(2 * np.maximum(repetitions, 1))[:, :, None]
    signal = responses[trials[:, None], beams]
    if not coherent:
        signal = signal * 1j ** (4 * streams.uniforms(3, f"round {number}", trials)).astype(int)[:, :, None]
    return (signal + noise) * (repetitions > 0)[:, :, None]


def run_many(policy, beliefs, responses, coherent=None):
    """The decisions, and each trial's list of (beams, repetitions)."""
    conditions, trials = policy.conditions, np.arange(len(beliefs))
    coherent = conditions.coherent if coherent is None else coherent
    rounds, answer, asked, spent = policy.align_many(beliefs), None, [], np.zeros(len(beliefs), dtype=int)
    try:
        while True:
            sent = rounds.send(answer)
            checks.check_schedules(sent, conditions, spent)
            spent += sent.repetitions.sum(axis=1)
            averages = _hear(responses, trials, len(asked), sent.beams, sent.repetitions, coherent)
            asked.append((sent.beams.tolist(), sent.repetitions.tolist()))
            answer = Measurements(averages, strongest(averages))
    except StopIteration as stop:
        checks.check_decisions(stop.value, conditions, len(beliefs))
        return stop.value, [list(_sent(asked, trial)) for trial in trials]


def _sent(asked, trial):
    for beams, repetitions in asked:
        if used := sum(map(bool, repetitions[trial])):
            yield tuple(beams[trial][:used]), tuple(repetitions[trial][:used])


def run_one(policy, beliefs, responses, trial):
    conditions = policy.conditions
    rounds, answer, asked = policy.align(beliefs.row(trial)), None, []
    try:
        while True:
            sent = rounds.send(answer)
            checks.check_schedule(sent, conditions, sum(sum(counts) for _, counts in asked))
            slots = np.array([sent.beams]), np.array([sent.repetitions])
            averages = _hear(responses, np.array([trial]), len(asked), *slots, conditions.coherent)[0]
            asked.append((sent.beams, sent.repetitions))
            answer = Measurement(averages, int(strongest(averages)))
    except StopIteration as stop:
        checks.check_decision(stop.value, conditions)
        return stop.value, asked


def assert_forms_agree(policy, beliefs, responses):
    decisions, schedules = run_many(policy, beliefs, responses)
    for trial in range(len(beliefs)):
        decision, asked = run_one(policy, beliefs, responses, trial)
        assert asked == schedules[trial]
        assert decision.beam == decisions.beams[trial]
        assert decision.confidence == (None if decisions.confidence is None else decisions.confidence[trial])
    return decisions, schedules
