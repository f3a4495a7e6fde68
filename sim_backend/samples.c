/* Twins of the simulator's work on every sample: noise, a flat channel and the converter. */
#include "kernel.h"

typedef unsigned __int128 Wide;

static Wide wide_of(const uint8_t *big_endian)
{
    Wide value = 0;
    EACH(index, 16) value = value << 8 | big_endian[index];
    return value;
}

/* `box_muller` of PCG64's words. radii circle, the 32 bytes of state and increment, and how many. */
KERNEL(gaussians, "dz b n")
{
    long count = a[3].number;
    PyObject *result = new_array('z', -1, count);
    if (!result)
        return NULL;
    const double *radii = a[0].data, *circle = a[1].data;
    double *noise = DATA(result);
    Wide state = wide_of(a[2].data), increment = wide_of((const uint8_t *)a[2].data + 16) | 1;
    const Wide multiplier = (Wide)0x2360ED051FC65DA4 << 64 | 0x4385DF649FCCF645;
    EACH(index, count) {
        state = state * multiplier + increment;
        uint64_t folded = (uint64_t)(state >> 64) ^ (uint64_t)state, turn = state >> 122;
        uint64_t word = folded >> turn | folded << (-turn & 63), bits, phase = word & (a[1].shape[0] - 1);
        double uniform = (int64_t)(word >> 16 | 1);
        memcpy(&bits, &uniform, sizeof bits);
        double radius = radii[(bits >> 42) - (1023 << 10)];
        EACH(part, 2) noise[2 * index + part] = circle[2 * phase + part] * radius;
    }
    return result;
}

/* `Propagation.on_air` over a flat channel that only scales: samples, the start, stop and slot of each segment
 * in a row, each beam's response, the beam of each slot, and the scale. Returns the payload. */
KERNEL(on_air, "c q z q n")
{
    const float *samples = a[0].data;
    const int64_t(*segments)[3] = a[1].data, *beams = a[3].data;
    int64_t length = a[0].shape[0], count = length;
    while (count && !samples[2 * count - 2] && !samples[2 * count - 1])
        count--;
    PyObject *payload = PyBytes_FromStringAndSize(NULL, sizeof length + 2 * count * sizeof *samples);
    if (!payload)
        return NULL;
    memcpy(PyBytes_AS_STRING(payload), &length, sizeof length);
    float *signal = memset(PyBytes_AS_STRING(payload) + sizeof length, 0, 2 * count * sizeof *signal);
    EACH(segment, a[1].shape[0] / 3) {
        if (segments[segment][0] < 0 || (uint64_t)segments[segment][2] >= (uint64_t)a[3].shape[0]) {
            Py_DECREF(payload);
            return PyErr_Format(PyExc_ValueError, "segment %ld is not in the frame", segment);
        }
        const double *response = (const double *)a[2].data + 2 * beams[segments[segment][2]];
        double gain[2] = {response[0] * a[4].number, response[1] * a[4].number};
        for (long index = segments[segment][0]; index < MIN(segments[segment][1], count); index++) {
            double real = samples[2 * index], imag = samples[2 * index + 1];
            /* Kept apart, or the compiler takes this for a complex product and may fuse it. */
            volatile double crossed[2] = {imag * gain[1], imag * gain[0]};
            signal[2 * index] = real * gain[0] - crossed[0];
            signal[2 * index + 1] = real * gain[1] + crossed[1];
        }
    }
    return payload;
}

/* `Converter.capture`: noise, which is overwritten, signal, each part of the DC offset,
 * gain (0 to set it by the peak) peak most_gain levels. Returns the capture. */
KERNEL(digitise, "Z c n nnnn")
{
    double *parts = a[0].data, gain = a[3].number, levels = a[6].number, low = -levels, high = levels - 1;
    const float *signal = a[1].data;
    const double offset = a[2].number;
    long count = 2 * a[0].shape[0];
    int64_t highest = 0;
    EACH(index, MIN(2 * a[1].shape[0], count)) parts[index] += signal[index];
    EACH(index, count) {
        double part = parts[index] += offset;
        int64_t bits; /* Without the sign they are in the order of the numbers, and quicker to compare. */
        memcpy(&bits, &part, sizeof bits);
        highest = MAX(bits & INT64_MAX, highest);
    }
    if (!gain) {
        double peak;
        memcpy(&peak, &highest, sizeof peak);
        gain = MIN(a[4].number / peak, a[5].number);
        low = -INFINITY, high = INFINITY;
    }
    PyObject *result = new_array('c', -1, count / 2);
    if (!result)
        return NULL;
    float *capture = DATA(result);
    EACH(index, count) {
        double level = rint(parts[index] * (gain * levels));
        capture[index] = MIN(MAX(level, low), high) * (1 / levels) + 0.0;
    }
    return result;
}

MODULE(EXPORT(gaussians), EXPORT(on_air), EXPORT(digitise))
