/* Twins of `Layer.__call__` with the ReLU that follows it, and of `softmax`, for one row. */
#include "kernel.h"

static const double CEILING = 1 << 28, PER_LOGIT = 1024, STEPS = 1e9;

/* activations, weights scale offset, whether a ReLU follows; outputs. */
KERNEL(layer, "d snd n D")
{
    const double *activations = a[0].data, *offset = a[3].data;
    double *restrict sums = a[5].data;
    long outputs = a[1].shape[1];
    EACH(output, outputs) sums[output] = 0;
    EACH(input, a[1].shape[0]) {
        const int16_t *weights = (const int16_t *)a[1].data + input * outputs;
        if (activations[input])
            EACH(output, outputs) sums[output] += activations[input] * weights[output];
    }
    EACH(output, outputs) sums[output] = sums[output] * a[2].number + offset[output];
    if (a[4].number)
        EACH(output, outputs) sums[output] = rint(MIN(MAX(sums[output], 0), CEILING));
    return 0;
}

/* table; logits, which become probabilities. */
KERNEL(softmax, "d D")
{
    const double *table = a[0].data;
    double *values = a[1].data, top = -INFINITY, total = 0, last = a[0].shape[0] - 1;
    long count = a[1].shape[1];
    EACH(index, count) top = MAX(values[index], top);
    EACH(index, count) total += values[index] = table[(long)MIN((top - values[index]) * PER_LOGIT, last)];
    EACH(index, count) values[index] = rint(values[index] / total * STEPS) / STEPS;
    return 0;
}

MODULE(EXPORT(layer), EXPORT(softmax))
