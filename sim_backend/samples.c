/* Twins of the simulator's work on every sample: noise, a flat channel and the converter. */
#include "kernel.h"

typedef unsigned __int128 Wide;

static Wide wide_of(const uint8_t *big_endian)
{
    Wide value = 0;
    EACH(index, 16) value = value << 8 | big_endian[index];
    return value;
}

/* `box_muller` of PCG64's words. radii circle, the 32 bytes of state and increment; noise. */
KERNEL(gaussians, "dz b Z")
{
    const double *radii = a[0].data, *circle = a[1].data;
    double *noise = a[3].data;
    Wide state = wide_of(a[2].data), increment = wide_of((const uint8_t *)a[2].data + 16) | 1;
    const Wide multiplier = (Wide)0x2360ED051FC65DA4 << 64 | 0x4385DF649FCCF645;
    EACH(index, a[3].shape[0]) {
        state = state * multiplier + increment;
        uint64_t folded = (uint64_t)(state >> 64) ^ (uint64_t)state, turn = state >> 122;
        uint64_t word = folded >> turn | folded << (-turn & 63), bits, phase = word & (a[1].shape[0] - 1);
        double uniform = (int64_t)(word >> 16 | 1);
        memcpy(&bits, &uniform, sizeof bits);
        double radius = radii[(bits >> 42) - (1023 << 10)];
        EACH(part, 2) noise[2 * index + part] = circle[2 * phase + part] * radius;
    }
    return 0;
}

/* samples, (start, stop, slot) of each segment, a gain for each slot; signal. */
KERNEL(through_flat, "c q z Z")
{
    const float *samples = a[0].data;
    const int64_t(*segments)[3] = a[1].data;
    double *signal = a[3].data;
    EACH(segment, a[1].shape[0]) {
        const double *gain = (const double *)a[2].data + 2 * segments[segment][2];
        for (long index = segments[segment][0]; index < segments[segment][1]; index++) {
            double real = samples[2 * index], imag = samples[2 * index + 1];
            /* Kept apart, or the compiler takes this for a complex product and may fuse it. */
            volatile double crossed[2] = {imag * gain[1], imag * gain[0]};
            signal[2 * index] = real * gain[0] - crossed[0];
            signal[2 * index + 1] = real * gain[1] + crossed[1];
        }
    }
    return 0;
}

/* `Converter._digitise`. analogue, gain (0 to set it by the peak) peak most_gain levels; capture. */
KERNEL(digitise, "z nnnn C")
{
    const double *parts = a[0].data;
    double gain = a[1].number, levels = a[4].number, low = -levels, high = levels - 1;
    long count = 2 * a[0].shape[0];
    if (!gain) {
        double peak = 0;
        EACH(index, count) peak = MAX(fabs(parts[index]), peak);
        gain = MIN(a[2].number / peak, a[3].number);
        low = -INFINITY, high = INFINITY;
    }
    EACH(index, count) {
        double level = rint(parts[index] * (gain * levels));
        ((float *)a[5].data)[index] = MIN(MAX(level, low), high) * (1 / levels) + 0.0;
    }
    return 0;
}

MODULE(EXPORT(gaussians), EXPORT(through_flat), EXPORT(digitise))
