/* The twin of `select`, for plans of a few beams. As there, `exp` never decides a close comparison. */
#include "kernel.h"

enum { FEW = 24, BITS = 24, PILOT = 1 << BITS };

static void water_fill(const double *logs, const double *prior, long size, double snr, long budget, long *counts)
{
    double total = 0, scale = PILOT / snr, least = prior[1] + 1e-300;
    int64_t floors[size], wet[size], water = (budget - size) * PILOT, level;
    EACH(index, size) total += prior[index];
    EACH(index, size) {
        water += floors[index] = exact_log(logs, total / MAX(total - prior[index], least)) * scale;
        long at = index;
        for (; at && wet[at - 1] > floors[index]; at--)
            wet[at] = wet[at - 1];
        wet[at] = floors[index];
    }
    for (long count = size; (level = water / count) < wet[count - 1];)
        water -= wet[--count];
    long left = budget;
    EACH(index, size) left -= counts[index] = floors[index] < level ? 1 + ((level - floors[index]) >> BITS) : 1;
    EACH(index, size) floors[index] += counts[index] << BITS;
    EACH(index, size) {
        long lower = 0;
        EACH(other, size) lower += floors[other] < floors[index] || (floors[other] == floors[index] && other < index);
        counts[index] += lower < left;
    }
}

static double union_bound(const double *prior, const long *counts, long size, double snr)
{
    double bound = 0;
    EACH(one, size) EACH(other, one) {
        double both = counts[one] + counts[other], weight = prior[one] * counts[one] + prior[other] * counts[other];
        bound += weight / both * exp(-snr * counts[one] * counts[other] / both);
    }
    return bound;
}

/* log table, prior snr budget. Returns the beams and their counts, or None for a large plan or a close one. */
KERNEL(plan, "d dnn")
{
    const double *prior = a[1].data, snr = a[2].number;
    long budget = a[3].number, possible = 0, beams[FEW + 1], counts[FEW] = {budget}, more[FEW], size = 1;
    EACH(beam, a[1].shape[0]) possible += prior[beam] != 0;
    long most = MAX(MIN(MIN(possible, budget), FEW + 1), 1);
    double ranked[FEW + 1], error = 0;
    leading(prior, a[1].shape[0], most, beams);
    EACH(rank, most) ranked[rank] = prior[beams[rank]];
    for (; size < most; size++) {
        if (size == FEW)
            Py_RETURN_NONE;
        water_fill(a[0].data, ranked, size + 1, snr, budget, more);
        double grown = union_bound(ranked, more, size + 1, snr), added = ranked[size];
        if (fabs(grown - error - added) <= 1e-9 * (grown + added))
            Py_RETURN_NONE;
        if (grown - error > added)
            break;
        memcpy(counts, more, sizeof more);
        error = grown;
    }
    return Py_BuildValue("NN", new_tuple(beams, size), new_tuple(counts, size));
}

MODULE(EXPORT(plan))
