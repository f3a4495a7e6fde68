/* Twins of the simulator's work on every sample: the noise, a flat channel and the converter. */

typedef unsigned __int128 Wide;

static Wide wide_of(const uint8_t *big_endian)
{
    Wide value = 0;
    EACH(index, 16) value = value << 8 | big_endian[index];
    return value;
}

/* `box_muller` of the words of numpy's PCG64, whose state and increment are the 32 bytes of `key`:
 * sqrt(-ln u) e^(2 pi j v), with u from a word's top bits and v from its bottom ones. */
static void gaussians(const double *radii, const double *circle, long phases, const uint8_t *key, long count,
                      double *noise)
{
    Wide state = wide_of(key), increment = wide_of(key + 16) | 1;
    const Wide multiplier = (Wide)0x2360ED051FC65DA4 << 64 | 0x4385DF649FCCF645;
    EACH(index, count) {
        state = state * multiplier + increment;
        uint64_t folded = (uint64_t)(state >> 64) ^ (uint64_t)state, turn = state >> 122;
        uint64_t word = folded >> turn | folded << (-turn & 63), bits, phase = word & (phases - 1);
        double uniform = (int64_t)(word >> (64 - NOISE_OCTAVES) | 1);
        memcpy(&bits, &uniform, sizeof bits); /* 11 bits of exponent, biased by 1023, then 52 of mantissa */
        double radius = radii[(bits >> (52 - NOISE_STEP_BITS)) - (1023 << NOISE_STEP_BITS)];
        EACH(part, 2) noise[2 * index + part] = circle[2 * phase + part] * radius;
    }
}

/* The length of a signal without the zeros at its end. */
static long sounding_length(const float *samples, long count)
{
    while (count && !samples[2 * count - 2] && !samples[2 * count - 1])
        count--;
    return count;
}

/* y[n] = scale h x[n] for start <= n < stop. */
static void scale_segment(const float *samples, long start, long stop, const double *h, double scale, float *signal)
{
    double gain[2] = {h[0] * scale, h[1] * scale};
    for (long index = start; index < stop; index++) {
        double real = samples[2 * index], imag = samples[2 * index + 1];
        /* Kept apart, or the compiler takes this for a complex product and may fuse it. */
        volatile double crossed[2] = {imag * gain[1], imag * gain[0]};
        signal[2 * index] = real * gain[0] - crossed[0];
        signal[2 * index + 1] = real * gain[1] + crossed[1];
    }
}

/* rint(gain levels (noise + signal + offset)) / levels for each real part, clipped to the converter's range. With a gain
 * of 0, it is min(peak / largest part, most_gain), and nothing clips. Overwrites the noise. */
KERNEL void digitise(double *parts, long count, const float *signal, long sounding, double offset, double gain,
                     double peak, double most_gain, double levels, float *capture)
{
    double low = -levels, high = levels - 1, largest;
    int64_t highest = 0;
    EACH(index, sounding) parts[index] += signal[index];
    EACH(index, count) {
        double part = parts[index] += offset;
        int64_t bits; /* Without the sign they are in the order of the numbers, and quicker to compare. */
        memcpy(&bits, &part, sizeof bits);
        highest = MAX(bits & INT64_MAX, highest);
    }
    memcpy(&largest, &highest, sizeof largest);
    if (!gain)
        gain = MIN(peak / largest, most_gain), low = -INFINITY, high = INFINITY;
    EACH(index, count) {
        double level = rint(parts[index] * (gain * levels));
        capture[index] = MIN(MAX(level, low), high) * (1 / levels) + 0.0;
    }
}
