/* The twin of Algorithm 1 for one trial, and for plans of up to FEW beams. */

enum { FEW = 128, PILOT = 1 << PILOT_BITS };
static const double CLOSE_MARGIN = 1e-9;

/* Beam c stands on the floor N_c = -ln(omega_c) / snr, where omega_c is the others' share of the prior. Each gets
 * one pilot, and the rest fill N_c + r_c to one level. */
static void water_fill(const double *logs, const double *prior, long size, double snr, long budget, long *counts)
{
    double total = 0, scale = PILOT / snr, least = prior[1] + TINY;
    int64_t floors[size], wet[size], water = (budget - size) * PILOT, level;
    EACH(index, size) total += prior[index];
    EACH(index, size) {
        water += floors[index] = exact_log(logs, total / MAX(total - prior[index], least)) * scale;
        long at = index;
        for (; at && wet[at - 1] > floors[index]; at--)
            wet[at] = wet[at - 1];
        wet[at] = floors[index];
    }
    for (long count = size; (level = water / count) < wet[count - 1] && count > 1;)
        water -= wet[--count];
    long left = budget;
    EACH(index, size) left -= counts[index] = floors[index] < level ? 1 + ((level - floors[index]) >> PILOT_BITS) : 1;
    EACH(index, size) floors[index] += counts[index] << PILOT_BITS;
    EACH(index, size) {
        long lower = 0;
        EACH(other, size) lower += floors[other] < floors[index] || (floors[other] == floors[index] && other < index);
        counts[index] += lower < left;
    }
}

/* Sum over pairs of (g_a r_a + g_b r_b) / (r_a + r_b) exp(-snr r_a r_b / (r_a + r_b)), for priors g and counts r. */
static double union_bound(const double *prior, const long *counts, long size, double snr)
{
    double bound = 0;
    EACH(one, size) EACH(other, one) {
        double both = counts[one] + counts[other], weight = prior[one] * counts[one] + prior[other] * counts[other];
        bound += weight / both * exp(-snr * counts[one] * counts[other] / both);
    }
    return bound;
}

/* The size that Algorithm 1 is certain to reach. With G the prior of S beams, and G' that of all but the first, the
 * bound is at most G (S - 1) exp(-snr (budget / S - 1) / 2) sqrt(G / G'), and a beam with a higher prior is kept. */
static long certain_size(const double *ranked, long most, double snr, long budget)
{
    long size = 1;
    for (double others = 0; size < most; size++) {
        double total = ranked[0] + (others += ranked[size]);
        if (!(total * size * exp(-snr * (budget / (size + 1.0) - 1) / 2) * sqrt(total) < ranked[size] * sqrt(others)))
            break;
    }
    return size;
}

/* Adds beams until the bound grows by more than the new beam's prior. Returns their number, or 0 for a plan that
 * is larger than FEW, or so close that the last bits of `exp` might decide it. */
static int plan(const double *logs, const double *prior, long width, double snr, long budget, long *beams, long *counts)
{
    long possible = 0, more[FEW];
    EACH(beam, width) possible += prior[beam] != 0;
    if (!possible)
        return 0;
    long most = MIN(MIN(possible, budget), FEW + 1);
    double ranked[FEW + 1], error = 0;
    leading(prior, width, most, beams);
    EACH(rank, most) ranked[rank] = prior[beams[rank]];
    long size = certain_size(ranked, MIN(most, FEW), snr, budget);
    counts[0] = budget;
    if (size > 1) {
        water_fill(logs, ranked, size, snr, budget, counts);
        error = union_bound(ranked, counts, size, snr);
    }
    for (; size < most; size++) {
        if (size == FEW)
            return 0;
        water_fill(logs, ranked, size + 1, snr, budget, more);
        double grown = union_bound(ranked, more, size + 1, snr), added = ranked[size];
        if (fabs(grown - error - added) <= CLOSE_MARGIN * (grown + added))
            return 0;
        if (grown - error > added)
            break;
        memcpy(counts, more, (size + 1) * sizeof *more);
        error = grown;
    }
    return size;
}
