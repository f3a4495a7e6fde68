/* Twins of `Posterior.update`, `_weights` and `moments`, and of the sums in `decide`. */
#include "kernel.h"

static const double STEPS_PER_NAT = 64, LEVEL_STEPS = 64, FULL_GAIN = 255 * 255, TRUSTED_BEAMS = 3;

static inline double trusted_part(double energy, double limit)
{
    double ratio = energy / limit;
    return energy / sqrt(1 + ratio * ratio);
}

typedef struct {
    const int32_t *table;
    const float *factors;
    long cells, levels, hypotheses, subcarriers;
    double largest_root;
} Likelihood;

/* `Likelihood.score_terms` of one slot, times `sign`, added to `match` and `cost`. */
static void add_terms(const Likelihood *model, const uint16_t *gains, double power, double energy, double trusted,
                      int sign, int32_t *restrict match, double *restrict cost)
{
    long hypotheses = model->hypotheses;
    double kept = trusted / MAX(energy, 1e-300), root = sqrt(kept * power + (1 - kept) * model->subcarriers);
    float scale = MIN(root, model->largest_root) * sqrt(trusted), products[hypotheses];
    double each = trusted * (STEPS_PER_NAT / FULL_GAIN);
    int32_t cells[hypotheses], last = model->cells - 1;
    EACH(index, hypotheses) products[index] = sqrtf(gains[index]) * scale;
    EACH(index, hypotheses) cost[index] += sign * rint(gains[index] * each);
    EACH(level, model->levels) {
        EACH(index, hypotheses) {
            int32_t cell = products[index] * model->factors[level];
            cells[index] = MIN(MAX(cell, 0), last);
        }
        EACH(index, hypotheses) match[level * hypotheses + index] += sign * model->table[cells[index]];
    }
}

static double slot_power(const double *sums, long subcarriers, double energy, double snr)
{
    double total = 0;
    EACH(index, subcarriers) total += sums[2 * index] * sums[2 * index] + sums[2 * index + 1] * sums[2 * index + 1];
    return total * (snr / MAX(energy, snr));
}

/* table factors largest_root trusted_energy, snr gains, places repetitions averages;
 * match cost energy signal, and sums, whose last axis is empty if rounds are not coherent. */
KERNEL(update, "ifnn nh qqz IDDDZ")
{
    long width = a[5].shape[1], hypotheses = a[5].shape[2], slots = a[6].shape[1], subcarriers = a[8].shape[2];
    Likelihood model = {a[0].data, a[1].data, a[0].shape[0], a[1].shape[0], hypotheses, subcarriers, a[2].number};
    double limit = a[3].number, snr = a[4].number, *energy = a[11].data, *signal = a[12].data;
    EACH(trial, a[5].shape[0]) EACH(index, slots) {
        long slot = trial * slots + index, at = trial * width + ((const int64_t *)a[6].data)[slot];
        const uint16_t *gains = (const uint16_t *)a[5].data + at * hypotheses;
        int32_t *match = (int32_t *)a[9].data + trial * model.levels * hypotheses;
        double *cost = (double *)a[10].data + trial * hypotheses, sums[2 * subcarriers];
        double count = ((const int64_t *)a[7].data)[slot], before = energy[at], added = count * snr;
        double after = energy[at] = before + added;
        EACH(part, 2 * subcarriers) sums[part] = ((const double *)a[8].data)[2 * slot * subcarriers + part] * count;
        if (a[13].shape[2]) {
            double *held = (double *)a[13].data + 2 * at * subcarriers;
            if (before) {
                double earlier = slot_power(held, subcarriers, before, snr);
                add_terms(&model, gains, earlier, before, trusted_part(before, limit), -1, match, cost);
            }
            EACH(part, 2 * subcarriers) held[part] += sums[part];
            double power = slot_power(held, subcarriers, after, snr);
            add_terms(&model, gains, power, after, trusted_part(after, limit), 1, match, cost);
            signal[at] = power - subcarriers;
        } else {
            double power = slot_power(sums, subcarriers, added, snr);
            double more = trusted_part(after, limit) - trusted_part(before, limit);
            add_terms(&model, gains, power, added, MIN(MAX(more, 0), added), 1, match, cost);
            signal[at] += power - subcarriers * (count > 0);
        }
    }
    return 0;
}

/* Takes `Posterior._outdone` off `prior`, and returns the share of the scores that is kept. */
static double temper(const double *spent, const double *signal, long width, double subcarriers, double limit,
                     double *restrict prior)
{
    double trusted[width], energy[width], amplitude[width], variance[width], lower[width], total = 0;
    EACH(place, width) {
        trusted[place] = trusted_part(spent[place], limit);
        energy[place] = MAX(spent[place], 1e-30);
        amplitude[place] = sqrt(MAX(signal[place], 0) / energy[place]);
        variance[place] = (0.5 + subcarriers / (4 * MAX(signal[place], 1))) / energy[place];
        lower[place] = amplitude[place] - 2 * sqrt(variance[place]);
    }
    long leader = 0;
    EACH(place, width) {
        total += trusted[place];
        leader = lower[place] > lower[leader] ? place : leader;
    }
    double excess = total / (TRUSTED_BEAMS * limit), share = 1 / sqrt(1 + excess * excess);
    EACH(place, width) {
        double unused = MAX(spent[place] - trusted[place] * share, 0) / energy[place];
        double lead = MAX(amplitude[leader] - amplitude[place], 0) * sqrt(unused / (variance[place] + variance[leader]));
        prior[place] -= MIN(lead * (1.3 + 0.3 * lead), 1e6) * STEPS_PER_NAT;
    }
    return share;
}

/* table levels level_scores groups, strong subcarriers trusted_energy, prior match cost energy signal; weights. */
KERNEL(weights, "dddq nnn diddd D")
{
    const double *table = a[0].data, *levels = a[1].data, *level_scores = a[2].data;
    const int64_t *groups = a[3].data;
    long count = a[1].shape[0], hypotheses = a[3].shape[0], width = a[7].shape[1], size = count * hypotheses;
    double last = a[0].shape[0] - 1;
    EACH(trial, a[7].shape[0]) {
        const int32_t *match = (const int32_t *)a[8].data + trial * size;
        const double *cost = (const double *)a[9].data + trial * hypotheses;
        double *restrict scores = (double *)a[12].data + trial * size;
        double prior[width], own[hypotheses], highest[hypotheses], share = 1, top = -INFINITY;
        memcpy(prior, (const double *)a[7].data + trial * width, sizeof prior);
        if (a[4].number) {
            const double *energy = a[10].data, *signal = a[11].data;
            share = temper(energy + trial * width, signal + trial * width, width, a[5].number, a[6].number, prior);
        }
        EACH(index, hypotheses) own[index] = prior[groups[index]], highest[index] = -INFINITY;
        EACH(level, count) EACH(index, hypotheses) {
            long at = level * hypotheses + index;
            double score = (match[at] - cost[index] * (levels[level] * levels[level])) * share;
            scores[at] = score = score + own[index] + level_scores[level];
            highest[index] = MAX(score, highest[index]);
        }
        EACH(index, hypotheses) top = MAX(highest[index], top);
        int32_t cells[size];
        EACH(at, size) cells[at] = MIN(top - scores[at], last);
        EACH(at, size) scores[at] = table[MAX(cells[at], 0)];
    }
    return 0;
}

/* level_powers groups gains[trial][hypothesis][beam] weights; chances gains level level_variance. */
KERNEL(moments, "dqhd DDDD")
{
    const double *powers = a[0].data;
    const int64_t *groups = a[1].data;
    long levels = a[0].shape[1], hypotheses = a[2].shape[1], width = a[2].shape[2];
    EACH(trial, a[2].shape[0]) {
        const uint16_t *gains = (const uint16_t *)a[2].data + trial * width * hypotheses;
        const double *weights = (const double *)a[3].data + trial * levels * hypotheses;
        double *restrict means = (double *)a[5].data + trial * width * width;
        double sums[3][hypotheses], totals[3][width], all = 0;
        memset(sums, 0, sizeof sums);
        memset(totals, 0, sizeof totals);
        memset(means, 0, width * width * sizeof *means);
        EACH(order, 3) EACH(level, levels) EACH(index, hypotheses)
            sums[order][index] += powers[order * levels + level] * weights[level * hypotheses + index];
        EACH(index, hypotheses) {
            if (!sums[0][index])
                continue;
            EACH(order, 3) totals[order][groups[index]] += sums[order][index];
            all += sums[0][index];
            EACH(place, width) means[groups[index] * width + place] += sums[0][index] * gains[index * width + place];
        }
        EACH(group, width) {
            long at = trial * width + group;
            double some = MAX(totals[0][group], 1), level = MAX(totals[1][group], 1) / some;
            if (totals[0][group])
                EACH(place, width) means[group * width + place] /= some * FULL_GAIN;
            ((double *)a[4].data)[at] = totals[0][group] / all;
            ((double *)a[6].data)[at] = level / LEVEL_STEPS;
            ((double *)a[7].data)[at] = MAX(totals[2][group] / (some * level * level) - 1, 0);
        }
    }
    return 0;
}

/* groups gains weights; each beam's weight as the best, and its gain summed over the weights. */
KERNEL(expect, "qhd DD")
{
    long width = a[1].shape[1], hypotheses = a[1].shape[2], levels = a[2].shape[1];
    EACH(trial, a[1].shape[0]) {
        const uint16_t *gains = (const uint16_t *)a[1].data + trial * width * hypotheses;
        const double *each = (const double *)a[2].data + trial * levels * hypotheses;
        double *totals = (double *)a[3].data + trial * width;
        uint32_t weights[hypotheses];
        memset(weights, 0, sizeof weights);
        memset(totals, 0, width * sizeof *totals);
        EACH(level, levels) EACH(index, hypotheses) weights[index] += (int32_t)each[level * hypotheses + index];
        EACH(index, hypotheses) totals[((const int64_t *)a[0].data)[index]] += weights[index];
        EACH(place, width) {
            uint64_t sum = 0;
            EACH(index, hypotheses) sum += (uint64_t)weights[index] * gains[place * hypotheses + index];
            ((double *)a[4].data)[trial * width + place] = sum;
        }
    }
    return 0;
}

MODULE(EXPORT(update), EXPORT(weights), EXPORT(moments), EXPORT(expect))
