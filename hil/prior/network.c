/* Twins of the network and of the steps around it, for one row. */
#include "kernel.h"

static const double UNIT = 1 << 14, CEILING = 1 << 28, PER_LOGIT = 1024, STEPS = 1e9;
enum { MAX_FAN_IN = 1 << 10 };

/* `Layer.__call__`, with the ReLU that may follow it. */
static void dense(const double *fed, long inputs, const int16_t *weights, double scale, const double *offset,
                  int hidden, double *restrict sums, long outputs)
{
    EACH(output, outputs) sums[output] = 0;
    EACH(input, inputs) if (fed[input]) EACH(output, outputs) sums[output] += fed[input] * weights[input * outputs + output];
    EACH(output, outputs) sums[output] = sums[output] * scale + offset[output];
    if (hidden)
        EACH(output, outputs) sums[output] = rint(MIN(MAX(sums[output], 0), CEILING));
}

static void normalise(const Argument *terms, double *values, long count)
{
    const double *table = terms->data;
    double top = -INFINITY, total = 0, last = terms->shape[0] - 1;
    EACH(index, count) top = MAX(values[index], top);
    EACH(index, count) total += values[index] = table[(long)MIN((top - values[index]) * PER_LOGIT, last)];
    EACH(index, count) values[index] = rint(values[index] / total * STEPS) / STEPS;
}

/* activations, weights scale offset, whether a ReLU follows; outputs. */
KERNEL(layer, "d snd n D")
{
    dense(a[0].data, a[1].shape[0], a[1].data, a[2].number, a[3].data, a[4].number, a[5].data, a[1].shape[1]);
    Py_RETURN_NONE;
}

/* table; logits, which become probabilities. */
KERNEL(softmax, "d D")
{
    normalise(&a[0], a[1].data, a[1].shape[1]);
    Py_RETURN_NONE;
}

/* `ModelPrior.beliefs`: features, `Inputs.kernel_table`, `Network.kernel_tables`, softmax table, threshold.
 * Returns the prior, the raw prior and the features, or None for features that call for a warning or an error. */
KERNEL(believe, "d d qsdd d n")
{
    long columns = a[1].shape[1], layers = a[4].shape[0];
    const double *features = a[0].data, (*table)[columns] = a[1].data, *scales = a[4].data, *offsets = a[5].data;
    const int64_t *widths = a[2].data;
    const int16_t *weights = a[3].data;
    double fed[2][MAX_FAN_IN];
    if (a[0].shape[0] != columns)
        Py_RETURN_NONE;
    EACH(column, columns) {
        double value = features[column], metres = table[1][column];
        if (metres) {
            value -= table[0][column];
            value = (value - 360 * rint(value / 360)) * metres;
        }
        value = (value - table[2][column]) / table[3][column];
        if (!(table[4][column] <= value && value <= table[5][column]))
            Py_RETURN_NONE;
        fed[0][column] = rint(MIN(MAX(value * UNIT, -CEILING), CEILING));
    }
    long beams = widths[layers];
    PyObject *kept = new_array('d', -1, beams), *whole = new_array('d', -1, beams), *told = new_array('d', -1, columns);
    if (kept && whole && told) {
        double *prior = DATA(kept), *raw = DATA(whole), top = 0;
        EACH(index, layers) {
            int hidden = index < layers - 1;
            long inputs = widths[index], outputs = widths[index + 1];
            dense(fed[index % 2], inputs, weights, scales[index], offsets, hidden, hidden ? fed[1 - index % 2] : raw, outputs);
            weights += inputs * outputs, offsets += outputs;
        }
        EACH(beam, beams) raw[beam] *= 1 / UNIT;
        normalise(&a[6], raw, beams);
        EACH(beam, beams) top = MAX(raw[beam], top);
        EACH(beam, beams) prior[beam] = raw[beam] >= MIN(top, a[7].number) ? raw[beam] : 0;
        memcpy(DATA(told), features, columns * sizeof *features);
    }
    return Py_BuildValue("NNN", kept, whole, told);
}

MODULE(EXPORT(layer), EXPORT(softmax), EXPORT(believe))
