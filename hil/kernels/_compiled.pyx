# cython: language_level=3, cdivision=True, wraparound=False, auto_pickle=False, binding=False
"""Binds the C kernels. Every array reaches C through `Arguments`, with its type, shape and range stated.

Typed memoryviews would do that too, at 0.3 us an array, and a round of `adaptive` passes some forty.
"""

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t
from libc.string cimport memcpy, memset
from numpy cimport PyArray_DATA as data, ndarray
from numpy cimport NPY_COMPLEX64 as COMPLEX64, NPY_COMPLEX128 as COMPLEX128, NPY_FLOAT32 as FLOAT32
from numpy cimport NPY_FLOAT64 as FLOAT64, NPY_INT16 as INT16, NPY_INT32 as INT32, NPY_INT64 as INT64
from numpy cimport NPY_UINT8 as UINT8, NPY_UINT16 as UINT16

cnp.import_array()

# The C files are part of this module, so the C compiler checks each call against its definition.
cdef extern from *:
    """
    #include "common.h"
    #include "lookup.c"
    #include "network.c"
    #include "posterior.c"
    #include "planning.c"
    #include "reception.c"
    #include "samples.c"
    #include "selection.c"
    #define AS_LIKELIHOOD(...) (Likelihood){__VA_ARGS__}
    #define AS_MOMENTS(...) (Moments){__VA_ARGS__}
    #define AS_PAIRS(...) (Pairs){__VA_ARGS__}
    #define AS_POSTERIOR(...) (Posterior){__VA_ARGS__}
    #define AS_TREE(...) (Tree){__VA_ARGS__}
    """
    enum: DRAWS, FEW, LEVELS, TABLE_STEPS, MAX_FAN_IN, NOISE_OCTAVES, NOISE_STEP_BITS, NORMAL_CELLS
    enum: RANKED, SPLIT_PARTS
    ctypedef struct Likelihood:
        pass
    ctypedef struct Pairs:
        pass
    ctypedef struct Tree:
        pass
    ctypedef struct Moments:
        long trials, width
    ctypedef struct Posterior:
        long trials, width, count
    Likelihood AS_LIKELIHOOD(...)
    Moments AS_MOMENTS(...)
    Pairs AS_PAIRS(...)
    Posterior AS_POSTERIOR(...)
    Tree AS_TREE(...)
    int c_plan "plan"(...)
    int c_believe "believe"(...)
    int c_search "search"(...)
    int c_blend "blend"(...)
    int c_draw_gains "draw_gains"(...)
    void c_log_prior "log_prior"(...)
    void c_update "update"(...)
    void c_moments "moments"(...)
    void c_decide "decide"(...)
    void c_next_beams "next_beams"(...)
    void c_allocate_units "allocate_units"(...)
    void c_allocate_three_slots "allocate_three_slots"(...)
    void c_gaussians "gaussians"(...)
    void c_digitise "digitise"(...)
    void leading(...)
    void project(...)
    void scale_segment(...)
    double c_receive "receive"(...)
    long sounding_length(...)

cdef enum:
    NO_AXIS = -1
    ANY = 1 << 30
    # The kernels keep their working arrays on the stack. These limits hold each call under 400 KB.
    MOST_WIDTH = 512
    MOST_HYPOTHESES = 1024
    MOST_SUBCARRIERS = 4096
    MOST_KEYS = 4096
    MOST_PAIRS = 256
    MOST_CONSIDERED = 64
    MOST_CANDIDATES = 32
    MOST_LEVELS = 16
    MOST_CIRCLES = 32

cdef double LARGE = 1e100  # beyond any probability or reading, and its square is still finite


cdef inline int require(bint fits) except -1:
    if not fits:
        raise ValueError("the arguments do not fit this kernel")
    return 0


cdef long size(ndarray array, int axis, long most=ANY) except -1:
    """The length of that axis, which must be from 1 to `most`."""
    require(cnp.PyArray_Check(array) and axis < array.ndim and 1 <= array.shape[axis] <= most)
    return array.shape[axis]


cdef bint has_shape(ndarray array, long first, long second=NO_AXIS, long third=NO_AXIS) noexcept:
    cdef long axis, axes = 1 + (second != NO_AXIS) + (third != NO_AXIS)
    cdef long[3] shape = [first, second, third]
    if array.ndim != axes:
        return False
    for axis in range(axes):
        if array.shape[axis] != shape[axis]:
            return False
    return True


cdef ndarray empty(int kind, long first, long second=NO_AXIS, long third=NO_AXIS):
    cdef cnp.npy_intp[3] shape = [first, second, third]
    return cnp.PyArray_EMPTY(1 + (second != NO_AXIS) + (third != NO_AXIS), shape, kind, 0)


cdef ndarray zeroed(ndarray array):
    memset(data(array), 0, cnp.PyArray_NBYTES(array))
    return array


cdef void *writable(ndarray array, int kind, long first, long second, long third=NO_AXIS) except NULL:
    require(cnp.PyArray_Check(array) and cnp.PyArray_TYPE(array) == kind and cnp.PyArray_ISCARRAY(array))
    require(has_shape(array, first, second, third))
    return data(array)


cdef class Arguments:
    """Gives pointers to the arrays that a kernel reads, and keeps any copies alive until it is done."""

    cdef list copies

    cdef void *read(self, value, int kind, long first, long second=NO_AXIS, long third=NO_AXIS) except NULL:
        if not (cnp.PyArray_Check(value) and cnp.PyArray_TYPE(value) == kind and cnp.PyArray_ISCARRAY_RO(value)):
            value = cnp.PyArray_FROM_OTF(value, kind, cnp.NPY_ARRAY_IN_ARRAY)  # converts only without loss
            self.copies = [value, self.copies]
        require(has_shape(value, first, second, third))
        return data(value)

    cdef double *floats(self, value, long first, long second=NO_AXIS, long third=NO_AXIS) except NULL:
        return <double *>self.read(value, FLOAT64, first, second, third)

    cdef double *chances(self, value, long first, long second=NO_AXIS) except NULL:
        return within(self.floats(value, first, second), first * abs(second), 0, LARGE)

    cdef int64_t *indices(self, value, long limit, long first, long second=NO_AXIS) except NULL:
        cdef int64_t *found = <int64_t *>self.read(value, INT64, first, second)
        cdef long index, outside = 0
        for index in range(first * abs(second)):
            outside |= (found[index] < 0) | (found[index] >= limit)
        require(not outside)
        return found


cdef double *within(double *values, long count, double low, double high) except NULL:
    cdef long index, inside = 1
    for index in range(count):
        inside &= (low <= values[index]) & (values[index] <= high)
    require(inside)
    return values


def plan(logs, prior, double snr, long budget):
    cdef Arguments a = Arguments()
    cdef long width = size(prior, 0)
    cdef long[FEW + 1] beams, counts
    require(0 < snr < LARGE and 1 <= budget <= ANY)
    cdef int count = c_plan(a.floats(logs, TABLE_STEPS + 1), a.chances(prior, width), width, snr, budget, beams, counts)
    if count:
        return [beams[rank] for rank in range(count)], [counts[rank] for rank in range(count)]


def believe(features, scaling, widths, weights, scales, offsets, table, double threshold):
    cdef Arguments a = Arguments()
    cdef long layers = size(scales, 0), cells = size(table, 0), layer, connections = 0, outputs = 0
    cdef int64_t *width = a.indices(widths, ANY, layers + 1)
    for layer in range(layers):
        require(1 <= width[layer] <= MAX_FAN_IN)
        connections += width[layer] * width[layer + 1]
        outputs += width[layer + 1]
    cdef void *packed = a.read(weights, INT16, connections)
    prior, raw, told = empty(FLOAT64, width[layers]), empty(FLOAT64, width[layers]), empty(FLOAT64, width[0])
    require(len(features) == width[0])
    for layer in range(width[0]):
        (<double *>data(told))[layer] = features[layer]
    if c_believe(
        data(told), a.floats(scaling, 6, width[0]), width, layers, packed, a.floats(scales, layers),
        a.floats(offsets, outputs), a.floats(table, cells), cells, threshold, data(prior), data(raw),
    ):
        return prior, raw, told


def search(
    points, rows, low, high, long count, long opened, targets, smoothing, sizes, shares, members, labels,
    origin, projection, double reach, double far, features,
):
    cdef Arguments a = Arguments()
    cdef long axes = size(points, 0), leaves = size(points, 1, MOST_KEYS), leaf = size(points, 2, MOST_KEYS)
    cdef long beams = size(targets, 0), similar = size(targets, 1), circles = size(sizes, 0, MOST_CIRCLES)
    cdef long samples = size(members, 0), prototypes = size(labels, 0), trials = size(features, 0), columns = size(features, 1)
    cdef int64_t *circle_sizes = a.indices(sizes, ANY, circles)
    opened = min(opened, leaves)
    require(opened >= 1 and 1 <= count <= opened * leaf <= MOST_KEYS and count <= circle_sizes[circles - 1])
    cdef Tree tree = AS_TREE(
        a.read(points, INT64, axes, leaves, leaf), a.read(rows, INT64, leaves, leaf),
        a.read(low, INT64, axes, 1, leaves), a.read(high, INT64, axes, 1, leaves), axes, leaves, leaf,
    )
    masses, chances = empty(FLOAT64, 5, beams), empty(FLOAT64, trials, beams)
    trust, cumulative = empty(FLOAT64, trials, 1), empty(INT64, trials, prototypes + 1)
    queries = empty(INT64, trials, axes)
    project(
        within(a.floats(features, trials, columns), trials * columns, -LARGE, LARGE), trials, a.floats(origin, columns),
        a.floats(projection, columns, axes), columns, axes, reach, data(queries),
    )
    if c_search(
        tree, count, opened, a.indices(targets, beams, beams, similar), a.floats(smoothing, beams, similar), similar,
        circle_sizes, a.floats(shares, 2 * circles + 2), circles, a.read(members, UINT16, samples), samples,
        a.read(labels, INT64, prototypes), prototypes, beams, data(queries), trials, far,
        data(masses), data(chances), data(trust), data(cumulative),
    ):
        return chances, trust, cumulative


def blend(prior, bank, trust, drift, accuracy_m, double fixed, double usual_weight):
    cdef Arguments a = Arguments()
    cdef long trials = size(prior, 0), beams = size(prior, 1)
    chances = empty(FLOAT64, trials, beams)
    if c_blend(
        a.chances(prior, trials, beams), a.chances(bank, trials, beams), a.chances(trust, trials, 1),
        a.chances(drift, trials, 1), a.chances(accuracy_m, trials, 1), trials, beams, fixed, usual_weight,
        data(chances),
    ):
        return chances


def likeliest(chances, long width):
    cdef Arguments a = Arguments()
    cdef long trials = size(chances, 0), beams = size(chances, 1), trial, at
    cdef double *given = a.chances(chances, trials, beams)
    require(1 <= width <= beams)
    first, theirs = empty(INT64, trials, width), empty(FLOAT64, trials, width)
    cdef long *order = <long *>data(first)
    for trial in range(trials):
        leading(given + trial * beams, beams, width, order + trial * width)
        for at in range(trial * width, (trial + 1) * width):
            (<double *>data(theirs))[at] = given[trial * beams + order[at]]
    return first, theirs


def draw_gains(amplitudes, starts, cumulative, beams, groups, quantiles):
    cdef Arguments a = Arguments()
    cdef long prototypes = size(amplitudes, 0), all_beams = size(amplitudes, 1), trials = size(beams, 0)
    cdef long width = size(beams, 1, MOST_WIDTH), draws = size(groups, 0, DRAWS * MOST_HYPOTHESES)
    require(draws % DRAWS == 0)
    gains = empty(UINT16, trials, width, draws // DRAWS)
    if c_draw_gains(
        a.read(amplitudes, UINT8, prototypes, all_beams), prototypes, all_beams,
        a.indices(starts, prototypes + 1, all_beams + 1), a.read(cumulative, INT64, trials, prototypes + 1),
        a.indices(beams, all_beams, trials, width), a.indices(groups, width, draws), a.chances(quantiles, draws),
        trials, width, draws // DRAWS, data(gains),
    ):
        return gains


def log_prior(logs, groups, chances):
    cdef Arguments a = Arguments()
    cdef long trials = size(chances, 0), width = size(chances, 1, MOST_WIDTH), hypotheses = size(groups, 0)
    scores = empty(FLOAT64, trials, width)
    c_log_prior(
        a.floats(logs, TABLE_STEPS + 1), a.indices(groups, width, hypotheses), hypotheses,
        a.chances(chances, trials, width), trials, width, data(scores),
    )
    return scores


def update(
    table, factors, double largest_root, double limit, long subcarriers, double snr, gains, places, repetitions,
    averages, match, cost, energy, signal, sums, bint coherent,
):
    """Changes the last five arrays in place."""
    cdef Arguments a = Arguments()
    cdef long trials = size(gains, 0), width = size(gains, 1), hypotheses = size(gains, 2, MOST_HYPOTHESES)
    cdef long cells = size(table, 0), levels = size(factors, 0), slots = size(places, 1)
    require(1 <= subcarriers <= MOST_SUBCARRIERS and 0 < snr < LARGE)
    cdef Likelihood model = AS_LIKELIHOOD(
        a.read(table, INT32, cells), a.read(factors, FLOAT32, levels, 1), cells, levels, hypotheses, subcarriers,
        largest_root,
    )
    cdef double *measured = <double *>a.read(averages, COMPLEX128, trials, slots, subcarriers)
    places = cnp.PyArray_NewCopy(places, cnp.NPY_CORDER)  # it might share memory with an array that is written
    c_update(
        model, limit, snr, a.read(gains, UINT16, trials, width, hypotheses), trials, width, slots,
        a.indices(places, width, trials, slots), a.indices(repetitions, ANY, trials, slots),
        within(measured, 2 * trials * slots * subcarriers, -LARGE, LARGE),
        writable(match, INT32, trials, levels, hypotheses), writable(cost, FLOAT64, trials, hypotheses),
        writable(energy, FLOAT64, trials, width), writable(signal, FLOAT64, trials, width),
        writable(sums, COMPLEX128, trials, width, subcarriers if coherent else 0), coherent,
    )
    return True


cdef Posterior posterior(Arguments a, tuple state) except *:
    weights, levels, level_scores, groups, strong, subcarriers, limit, prior, match, cost, energy, signal, gains = state
    cdef long trials = size(gains, 0), width = size(gains, 1, MOST_WIDTH), hypotheses = size(gains, 2, MOST_HYPOTHESES)
    cdef long count = size(levels, 0, MOST_LEVELS), cells = size(weights, 0)
    return AS_POSTERIOR(
        trials, width, hypotheses, count, cells, a.floats(weights, cells), a.floats(levels, count),
        a.floats(level_scores, count), a.indices(groups, width, hypotheses), <bint>strong, <double>subcarriers,
        <double>limit, a.floats(prior, trials, width), a.read(match, INT32, trials, count, hypotheses),
        a.floats(cost, trials, hypotheses), a.chances(energy, trials, width), a.floats(signal, trials, width),
        a.read(gains, UINT16, trials, width, hypotheses),
    )


def moments(state, powers):
    cdef Arguments a = Arguments()
    cdef Posterior p = posterior(a, state)
    chances, gains = empty(FLOAT64, p.trials, p.width), zeroed(empty(FLOAT64, p.trials, p.width, p.width))
    level, variance = empty(FLOAT64, p.trials, p.width), empty(FLOAT64, p.trials, p.width)
    c_moments(&p, a.floats(powers, 3, p.count), data(chances), data(gains), data(level), data(variance))
    return chances, gains, level, variance


def decide(state, beams, chances):
    cdef Arguments a = Arguments()
    cdef Posterior p = posterior(a, state)
    held, sure, ranking = empty(INT64, p.trials), empty(FLOAT64, p.trials), empty(INT64, p.trials, min(p.width, RANKED))
    c_decide(
        &p, a.read(beams, INT64, p.trials, p.width), a.chances(chances, p.trials, p.width), data(held), data(sure),
        data(ranking),
    )
    return held, sure, ranking


cdef Moments planned_from(Arguments a, moments) except *:
    chances, gains, level, variance = tuple(moments)
    cdef long trials = size(chances, 0), width = size(chances, 1)
    a.copies = [chances, gains, level, variance, a.copies]
    return AS_MOMENTS(
        a.chances(chances, trials, width), a.floats(gains, trials, width, width), a.chances(level, trials, width),
        a.chances(variance, trials, width), trials, width,
    )


def next_beams(moments, normal, held, double energy, long count, double floor, double limit, long slots):
    cdef Arguments a = Arguments()
    cdef Moments m = planned_from(a, moments)
    require(1 <= slots <= count <= min(m.width, MOST_CONSIDERED) and 0 <= energy < LARGE)
    places, shares = empty(INT64, m.trials, slots), empty(INT64, m.trials, slots)
    c_next_beams(
        m, a.floats(normal, NORMAL_CELLS), a.chances(held, m.trials, m.width), energy, count, floor, limit, slots,
        data(places), data(shares),
    )
    return places, shares


def allocate_units(moments, first, second, long ranks, double floor, energy, long units):
    cdef Arguments a = Arguments()
    cdef Moments m = planned_from(a, moments)
    cdef long count = len(first), most = size(energy, 1) - 1
    cdef long candidates = size(energy, 0, min(m.width, MOST_CANDIDATES))
    require(1 <= ranks <= min(m.width, MOST_WIDTH) and count <= MOST_PAIRS and most >= 1 and units <= candidates * most)
    cdef Pairs pairs = AS_PAIRS(a.indices(first, ranks, count), a.indices(second, ranks, count), count, ranks, floor)
    counts = zeroed(empty(INT64, m.trials, m.width))
    c_allocate_units(m, pairs, a.chances(energy, candidates, most + 1), candidates, most, units, data(counts))
    return counts


def allocate_three_slots(moments, normal, level_shares, energies, double subcarriers, splits, long pilots):
    cdef Arguments a = Arguments()
    cdef Moments m = planned_from(a, moments)
    cdef long count = size(splits, 0, MOST_CONSIDERED)
    require(m.width >= 3 and 0 <= pilots <= ANY)
    counts = zeroed(empty(INT64, m.trials, m.width))
    c_allocate_three_slots(
        m, a.floats(normal, NORMAL_CELLS), a.chances(level_shares, LEVELS), a.chances(energies, LEVELS), subcarriers,
        a.indices(splits, SPLIT_PARTS + 1, count, 3), count, pilots, data(counts),
    )
    return counts


def receive(samples, long length, starts, counts, long silent, double clip_level):
    cdef Arguments a = Arguments()
    cdef long slots = len(starts)
    require(2 <= silent <= length == size(samples, 0))
    capture, averages = empty(COMPLEX128, length), empty(COMPLEX128, slots, 1)
    cdef double noise_power = c_receive(
        a.read(samples, COMPLEX64, length), length, a.read(starts, INT64, slots), a.read(counts, INT64, slots), slots,
        silent, clip_level, data(capture), data(averages),
    )
    if noise_power:
        return averages, noise_power


def gaussians(radii, circle, bytes key, long count):
    cdef Arguments a = Arguments()
    cdef long phases = size(circle, 0)
    require(len(key) == 32)
    noise = empty(COMPLEX128, count)
    c_gaussians(
        a.floats(radii, NOISE_OCTAVES << NOISE_STEP_BITS), a.read(circle, COMPLEX128, phases), phases, <uint8_t *>key,
        count, data(noise),
    )
    return noise


def on_air(frame, segments, responses, beams, double scale):
    """The payload of `packed`: the frame's length, and its samples up to the zeros at its end."""
    cdef Arguments a = Arguments()
    cdef int64_t length = size(frame, 0)
    cdef long all_beams = size(responses, 0), start, stop, slot, beam
    cdef float *samples = <float *>a.read(frame, COMPLEX64, length)
    cdef double *response = <double *>a.read(responses, COMPLEX128, all_beams, 1)
    cdef long count = sounding_length(samples, length)
    payload = PyBytes_FromStringAndSize(NULL, sizeof(length) + 2 * count * sizeof(float))
    memcpy(PyBytes_AS_STRING(payload), &length, sizeof(length))
    cdef void *signal = memset(PyBytes_AS_STRING(payload) + sizeof(length), 0, 2 * count * sizeof(float))
    for start, stop, slot in segments:
        require(0 <= start and 0 <= slot < len(beams))
        beam = beams[slot]
        require(0 <= beam < all_beams)
        scale_segment(samples, start, min(stop, count), response + 2 * beam, scale, signal)
    return payload


def digitise(noise, signal, double offset, double gain, double peak, double most_gain, double levels):
    cdef Arguments a = Arguments()
    cdef long count = size(noise, 0), sounding = size(signal, 0, count)
    capture = empty(COMPLEX64, count)
    cdef float *parts = <float *>a.read(signal, COMPLEX64, sounding)
    cdef long index, finite = 1
    for index in range(2 * sounding):
        finite &= parts[index] - parts[index] == 0
    require(finite)
    c_digitise(
        writable(noise, COMPLEX128, count, NO_AXIS), 2 * count, parts, 2 * sounding, offset, gain, peak, most_gain,
        levels, data(capture),
    )
    return capture


include "tracking.pxi"
