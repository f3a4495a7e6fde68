/* The twin of `ModelPrior.beliefs`, for one position. */

/* y = scale x W + offset. A hidden layer then gives rint(min(max(y, 0), ACTIVATION_CEILING)). */
static void dense(const double *fed, long inputs, const int16_t *weights, double scale, const double *offset,
                  int hidden, double *restrict sums, long outputs)
{
    EACH(output, outputs) sums[output] = 0;
    EACH(input, inputs) if (fed[input])
        EACH(output, outputs) sums[output] += fed[input] * weights[input * outputs + output];
    EACH(output, outputs) sums[output] = sums[output] * scale + offset[output];
    if (hidden)
        EACH(output, outputs) sums[output] = rint(MIN(MAX(sums[output], 0), ACTIVATION_CEILING));
}

/* p_i = e^(x_i - max x) / sum_j e^(x_j - max x), in place, with e^-x from the table. */
static void softmax(const double *table, long cells, double *values, long count)
{
    double top = -INFINITY, total = 0, last = cells - 1;
    EACH(index, count) top = MAX(values[index], top);
    EACH(index, count) total += values[index] = table[(long)MIN((top - values[index]) * STEPS_PER_LOGIT, last)];
    EACH(index, count) values[index] = rint(values[index] / total * PROBABILITY_STEPS) / PROBABILITY_STEPS;
}

/* `scaling` is `Inputs.kernel_table`. Returns 0 for features that call for a warning or an error. */
KERNEL int believe(const double *features, const double *scaling, const int64_t *widths, long layers,
                   const int16_t *weights, const double *scales, const double *offsets, const double *table, long cells,
                   double threshold, double *prior, double *raw)
{
    long columns = widths[0], beams = widths[layers];
    const double *origin = scaling, *metres = origin + columns, *mean = metres + columns, *deviation = mean + columns;
    const double *low = deviation + columns, *high = low + columns;
    double fed[2][MAX_FAN_IN], top = 0;
    EACH(column, columns) {
        double value = features[column];
        if (metres[column]) {
            value -= origin[column];
            value = (value - 360 * rint(value / 360)) * metres[column];
        }
        value = (value - mean[column]) / deviation[column];
        if (!(low[column] <= value && value <= high[column]))
            return 0;
        fed[0][column] = rint(MIN(MAX(value * UNIT, -ACTIVATION_CEILING), ACTIVATION_CEILING));
    }
    EACH(index, layers) {
        int hidden = index < layers - 1;
        long inputs = widths[index], outputs = widths[index + 1];
        double *sums = hidden ? fed[1 - index % 2] : raw;
        dense(fed[index % 2], inputs, weights, scales[index], offsets, hidden, sums, outputs);
        weights += inputs * outputs, offsets += outputs;
    }
    EACH(beam, beams) raw[beam] *= 1 / UNIT;
    softmax(table, cells, raw, beams);
    EACH(beam, beams) top = MAX(raw[beam], top);
    EACH(beam, beams) prior[beam] = raw[beam] >= MIN(top, threshold) ? raw[beam] : 0;
    return 1;
}
