/* Twins of the methods of `Posterior`. */
#include "kernel.h"

static const double STEPS_PER_NAT = 64, LEVEL_STEPS = 64, FULL_GAIN = 255 * 255, TRUSTED_BEAMS = 3;
static const double IMPOSSIBLE = -1e15, SURELY_WEAKER = 6 * 64;
enum { RANKED = 5 };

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

/* log table, groups, chances. Returns the score of one hypothesis of each beam in play. */
KERNEL(log_prior, "d q d")
{
    long trials = a[2].shape[0], width = a[2].shape[1];
    PyObject *result = new_array('d', trials, width);
    if (!result)
        return NULL;
    double members[width], *scores = DATA(result);
    EACH(place, width) members[place] = 0;
    EACH(index, a[1].shape[0]) members[((const int64_t *)a[1].data)[index]]++;
    EACH(trial, trials) EACH(place, width) {
        double share = ((const double *)a[2].data)[trial * width + place] / members[place];
        scores[trial * width + place] = share > 0 ? exact_log(a[0].data, share + 1e-300) * STEPS_PER_NAT : IMPOSSIBLE;
    }
    return result;
}

/* table factors largest_root trusted_energy, snr gains, places repetitions averages;
 * match cost energy signal, and sums, whose last axis is empty if rounds are not coherent. */
KERNEL(update, "ifnn nh qqz IDDDZ")
{
    long width = a[5].shape[1], hypotheses = a[5].shape[2], slots = a[8].shape[1], subcarriers = a[8].shape[2];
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
    Py_RETURN_NONE;
}

/* The kernels below start with `Posterior._state`, whose first letters are these. */
#define STATE "dddq nnn diddd h "
enum { TABLE, LEVELS, LEVEL_SCORES, GROUPS, STRONG, SUBCARRIERS, TRUSTED, PRIOR, MATCH, COST, ENERGY, SIGNAL, GAINS, OWN };

/* `_outdone`, where this share of each beam's trusted energy has been used. */
static void outdone(const Argument *a, long trial, double share, double *restrict against)
{
    long width = a[PRIOR].shape[1], leader = 0;
    const double *spent = (const double *)a[ENERGY].data + trial * width;
    const double *signal = (const double *)a[SIGNAL].data + trial * width;
    double energy[width], amplitude[width], variance[width], lower[width];
    EACH(place, width) {
        energy[place] = MAX(spent[place], 1e-30);
        amplitude[place] = sqrt(MAX(signal[place], 0) / energy[place]);
        variance[place] = (0.5 + a[SUBCARRIERS].number / (4 * MAX(signal[place], 1))) / energy[place];
        lower[place] = amplitude[place] - 2 * sqrt(variance[place]);
    }
    EACH(place, width) leader = lower[place] > lower[leader] ? place : leader;
    EACH(place, width) {
        against[place] = 0;
        if (!spent[place])
            continue;
        double unused = MAX(spent[place] - trusted_part(spent[place], a[TRUSTED].number) * share, 0) / energy[place];
        double lead = MAX(amplitude[leader] - amplitude[place], 0) * sqrt(unused / (variance[place] + variance[leader]));
        against[place] = MIN(lead * (1.3 + 0.3 * lead), 1e6) * STEPS_PER_NAT;
    }
}

/* `_weights` of one trial. */
static void weigh(const Argument *a, long trial, double *restrict scores)
{
    const double *table = a[TABLE].data, *levels = a[LEVELS].data, *level_scores = a[LEVEL_SCORES].data;
    const int64_t *groups = a[GROUPS].data;
    long count = a[LEVELS].shape[0], hypotheses = a[GROUPS].shape[0], width = a[PRIOR].shape[1], size = count * hypotheses;
    const int32_t *match = (const int32_t *)a[MATCH].data + trial * size;
    const double *cost = (const double *)a[COST].data + trial * hypotheses, last = a[TABLE].shape[0] - 1;
    double prior[width], own[hypotheses], highest[hypotheses], share = 1, top = -INFINITY;
    memcpy(prior, (const double *)a[PRIOR].data + trial * width, sizeof prior);
    if (a[STRONG].number) {
        const double *spent = (const double *)a[ENERGY].data + trial * width;
        double total = 0, against[width];
        EACH(place, width) if (spent[place]) total += trusted_part(spent[place], a[TRUSTED].number);
        double excess = total / (TRUSTED_BEAMS * a[TRUSTED].number);
        outdone(a, trial, share = 1 / sqrt(1 + excess * excess), against);
        EACH(place, width) prior[place] -= against[place];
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

/* level_powers. Returns the fields of `PosteriorMoments`. */
KERNEL(moments, STATE "d")
{
    const double *powers = a[OWN].data;
    const int64_t *groups = a[GROUPS].data;
    long levels = a[LEVELS].shape[0], trials = a[GAINS].shape[0], width = a[GAINS].shape[1], hypotheses = a[GAINS].shape[2];
    npy_intp square[] = {trials, width, width};
    PyObject *chances = new_array('d', trials, width), *mean_gains = PyArray_ZEROS(3, square, NPY_FLOAT64, 0);
    PyObject *mean_levels = new_array('d', trials, width), *variances = new_array('d', trials, width);
    for (long trial = 0; chances && mean_gains && mean_levels && variances && trial < trials; trial++) {
        const uint16_t *gains = (const uint16_t *)a[GAINS].data + trial * width * hypotheses;
        double *restrict means = (double *)DATA(mean_gains) + trial * width * width;
        double weights[levels * hypotheses], sums[3][hypotheses], totals[3][width], all = 0;
        weigh(a, trial, weights);
        memset(sums, 0, sizeof sums);
        memset(totals, 0, sizeof totals);
        EACH(order, 3) EACH(level, levels) EACH(index, hypotheses)
            sums[order][index] += powers[order * levels + level] * weights[level * hypotheses + index];
        EACH(index, hypotheses) {
            if (!sums[0][index])
                continue;
            EACH(order, 3) totals[order][groups[index]] += sums[order][index];
            all += sums[0][index];
            EACH(place, width) means[groups[index] * width + place] += sums[0][index] * gains[place * hypotheses + index];
        }
        EACH(group, width) {
            long at = trial * width + group;
            double some = MAX(totals[0][group], 1), level = MAX(totals[1][group], 1) / some;
            if (totals[0][group])
                EACH(place, width) means[group * width + place] /= some * FULL_GAIN;
            ((double *)DATA(chances))[at] = totals[0][group] / all;
            ((double *)DATA(mean_levels))[at] = level / LEVEL_STEPS;
            ((double *)DATA(variances))[at] = MAX(totals[2][group] / (some * level * level) - 1, 0);
        }
    }
    return Py_BuildValue("NNNN", chances, mean_gains, mean_levels, variances);
}

/* beams and chances of the hypotheses. Returns the fields of `Decisions`. */
KERNEL(decide, STATE "qd")
{
    long levels = a[LEVELS].shape[0], trials = a[GAINS].shape[0], width = a[GAINS].shape[1], hypotheses = a[GAINS].shape[2];
    long ranked = MIN(width, RANKED), order[RANKED];
    PyObject *held = new_array('q', -1, trials), *sure = new_array('d', -1, trials), *ranking = new_array('q', trials, ranked);
    for (long trial = 0; held && sure && ranking && trial < trials; trial++) {
        const uint16_t *gains = (const uint16_t *)a[GAINS].data + trial * width * hypotheses;
        const int64_t *beams = (const int64_t *)a[OWN].data + trial * width;
        double each[levels * hypotheses], totals[width], against[width], all = 0, in_play = 0, most = -2;
        uint32_t weights[hypotheses];
        long best = 0;
        weigh(a, trial, each);
        memset(weights, 0, sizeof weights);
        memset(totals, 0, sizeof totals);
        memset(against, 0, sizeof against);
        EACH(level, levels) EACH(index, hypotheses) weights[index] += (int32_t)each[level * hypotheses + index];
        EACH(index, hypotheses) totals[((const int64_t *)a[GROUPS].data)[index]] += weights[index];
        if (a[STRONG].number)
            outdone(a, trial, 0, against);
        EACH(place, width) {
            uint64_t sum = 0;
            EACH(index, hypotheses) sum += (uint64_t)weights[index] * gains[place * hypotheses + index];
            double expected = against[place] > SURELY_WEAKER ? -1.0 : (double)sum;
            if (expected > most)
                most = expected, best = place;
            all += totals[place];
            in_play += ((const double *)a[OWN + 1].data)[trial * width + place];
        }
        ((int64_t *)DATA(held))[trial] = beams[best];
        ((double *)DATA(sure))[trial] = totals[best] / all * MIN(in_play, 1);
        leading(totals, width, ranked, order);
        EACH(rank, ranked) ((int64_t *)DATA(ranking))[trial * ranked + rank] = beams[order[rank]];
    }
    return Py_BuildValue("NNN", held, sure, ranking);
}

MODULE(EXPORT(log_prior), EXPORT(update), EXPORT(moments), EXPORT(decide))
