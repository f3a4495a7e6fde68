/* Twins of the methods of `Posterior`. E is a slot's energy, P its measured power, K the number of subcarriers,
 * g a hypothesis's gain on the slot's beam, and `a` an SNR level as an amplitude.
 * Scores are in whole steps, of which STEPS_PER_NAT make a nat. */

/* What `Posterior` holds, for `trials` rows of `width` beams in play, `count` levels and `hypotheses`. */
typedef struct {
    long trials, width, hypotheses, count, cells;
    const double *weights, *levels, *level_scores;
    const int64_t *groups;
    int strong;
    double subcarriers, trusted_energy;
    const double *prior;
    const int32_t *match;
    const double *cost, *energy, *signal;
    const uint16_t *gains;
} Posterior;

/* E' = E / sqrt(1 + (E / limit)^2): the energy of a perfectly modelled slot that tells as much. */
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

/* Adds `sign` times one slot's terms of the log-likelihood, match - a^2 cost: match = ln I(2 a sqrt(g E' P')) from the
 * table, and cost = g E', where P' = (E' / E) P + (1 - E' / E) K. */
static void add_terms(const Likelihood *model, const uint16_t *gains, double power, double energy, double trusted,
                      int sign, int32_t *restrict match, double *restrict cost)
{
    long hypotheses = model->hypotheses;
    double kept = trusted / MAX(energy, TINY), root = sqrt(kept * power + (1 - kept) * model->subcarriers);
    float scale = MIN(root, model->largest_root) * sqrt(trusted), products[hypotheses];
    double each = trusted * ((double)STEPS_PER_NAT / FULL_GAIN);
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

/* P = sum over subcarriers of |sum of the pilots|^2 / pilots, where pilots = E / snr. */
static double slot_power(const double *sums, long subcarriers, double energy, double snr)
{
    double total = 0;
    EACH(index, subcarriers) total += sums[2 * index] * sums[2 * index] + sums[2 * index + 1] * sums[2 * index + 1];
    return total * (snr / MAX(energy, snr));
}

/* ln(chance of a beam / hypotheses in its group). */
static void log_prior(const double *logs, const int64_t *groups, long hypotheses, const double *chances, long trials,
                      long width, double *scores)
{
    double members[width];
    EACH(place, width) members[place] = 0;
    EACH(index, hypotheses) members[groups[index]]++;
    EACH(trial, trials) EACH(place, width) {
        double share = chances[trial * width + place] / members[place];
        scores[trial * width + place] = share > 0 ? exact_log(logs, share + TINY) * STEPS_PER_NAT : IMPOSSIBLE;
    }
}

/* One round. If rounds are coherent, `all_sums` holds the sum of each beam's pilots, and the longer slot replaces the
 * earlier one. `signal` is P - K. */
KERNEL void update(Likelihood model, double limit, double snr, const uint16_t *all_gains, long trials, long width,
                   long slots, const int64_t *places, const int64_t *repetitions, const double *averages,
                   int32_t *all_match, double *all_cost, double *energy, double *signal, double *all_sums, int coherent)
{
    long hypotheses = model.hypotheses, subcarriers = model.subcarriers;
    EACH(trial, trials) EACH(index, slots) {
        long slot = trial * slots + index, at = trial * width + places[slot];
        const uint16_t *gains = all_gains + at * hypotheses;
        int32_t *match = all_match + trial * model.levels * hypotheses;
        double *cost = all_cost + trial * hypotheses, sums[2 * subcarriers];
        double count = repetitions[slot], before = energy[at], added = count * snr;
        double after = energy[at] = before + added;
        EACH(part, 2 * subcarriers) sums[part] = averages[2 * slot * subcarriers + part] * count;
        if (coherent) {
            double *held = all_sums + 2 * at * subcarriers;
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
}

/* The log-odds that each beam is weaker than the leader, from the part of its energy that the likelihood left unused
 * (it used `share` of E'). A beam's amplitude is sqrt((P - K) / E), with variance (1/2 + K / (4 (P - K))) / E. The
 * leader has the highest amplitude less two standard deviations. */
static void weakness(const Posterior *p, long trial, double share, double *restrict against)
{
    long width = p->width, leader = 0;
    const double *spent = p->energy + trial * width, *signal = p->signal + trial * width;
    double energy[width], amplitude[width], variance[width], lower[width];
    EACH(place, width) {
        energy[place] = MAX(spent[place], NEGLIGIBLE);
        amplitude[place] = sqrt(MAX(signal[place], 0) / energy[place]);
        variance[place] = (0.5 + p->subcarriers / (4 * MAX(signal[place], 1))) / energy[place];
        lower[place] = amplitude[place] - 2 * sqrt(variance[place]);
    }
    EACH(place, width) leader = lower[place] > lower[leader] ? place : leader;
    EACH(place, width) {
        against[place] = 0;
        if (!spent[place])
            continue;
        double unused = MAX(spent[place] - trusted_part(spent[place], p->trusted_energy) * share, 0) / energy[place];
        double z = MAX(amplitude[leader] - amplitude[place], 0) * sqrt(unused / (variance[place] + variance[leader]));
        against[place] = MIN(z * (LOG_ODDS_LINEAR + LOG_ODDS_SQUARE * z), MOST_LOG_ODDS) * STEPS_PER_NAT;
    }
}

/* The posterior weight of each level and hypothesis: e^(score - highest score) from the table, where
 * score = share (match - a^2 cost) + log prior of the beam and the level - `weakness`,
 * and share = 1 / sqrt(1 + (sum E' / (TRUSTED_BEAMS limit))^2). */
static void weigh(const Posterior *p, long trial, double *restrict scores)
{
    const double *table = p->weights, *levels = p->levels, *level_scores = p->level_scores;
    const int64_t *groups = p->groups;
    long count = p->count, hypotheses = p->hypotheses, width = p->width, size = count * hypotheses;
    const int32_t *match = p->match + trial * size;
    const double *cost = p->cost + trial * hypotheses, last = p->cells - 1;
    double prior[width], own[hypotheses], highest[hypotheses], share = 1, top = -INFINITY;
    memcpy(prior, p->prior + trial * width, sizeof prior);
    if (p->strong) {
        const double *spent = p->energy + trial * width;
        double total = 0, against[width];
        EACH(place, width) if (spent[place]) total += trusted_part(spent[place], p->trusted_energy);
        double excess = total / (TRUSTED_BEAMS * p->trusted_energy);
        weakness(p, trial, share = 1 / sqrt(1 + excess * excess), against);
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

/* `PosteriorMoments`: given each beam as the best, the mean g of every beam, and the mean and relative variance of a.
 * `powers` (3, levels) holds 1, a and a^2. `mean_gains` starts at 0. */
KERNEL void moments(const Posterior *p, const double *powers, double *chances, double *mean_gains, double *mean_levels,
                    double *variances)
{
    const int64_t *groups = p->groups;
    long levels = p->count, width = p->width, hypotheses = p->hypotheses;
    EACH(trial, p->trials) {
        const uint16_t *gains = p->gains + trial * width * hypotheses;
        double *restrict means = mean_gains + trial * width * width;
        double weights[levels * hypotheses], sums[3][hypotheses], totals[3][width], all = 0;
        weigh(p, trial, weights);
        memset(sums, 0, sizeof sums);
        memset(totals, 0, sizeof totals);
        EACH(order, 3) EACH(level, levels) EACH(index, hypotheses)
            sums[order][index] += powers[order * levels + level] * weights[level * hypotheses + index];
        EACH(index, hypotheses) {
            if (!sums[0][index])
                continue;
            EACH(order, 3) totals[order][groups[index]] += sums[order][index];
            all += sums[0][index];
            EACH(place, width)
                means[groups[index] * width + place] += sums[0][index] * gains[place * hypotheses + index];
        }
        EACH(group, width) {
            long at = trial * width + group;
            double mass = MAX(totals[0][group], 1), level = MAX(totals[1][group], 1) / mass;
            if (totals[0][group])
                EACH(place, width) means[group * width + place] /= mass * FULL_GAIN;
            chances[at] = totals[0][group] / all;
            mean_levels[at] = level / LEVEL_STEPS;
            variances[at] = MAX(totals[2][group] / (mass * level * level) - 1, 0);
        }
    }
}

/* `Decisions`: the beam with the highest sum of weight times g, the probability that it is the best, and a ranking. */
KERNEL void decide(const Posterior *p, const int64_t *all_beams, const double *chances, int64_t *held, double *sure,
                   int64_t *ranking)
{
    long levels = p->count, width = p->width, hypotheses = p->hypotheses, ranked = MIN(width, RANKED), order[RANKED];
    EACH(trial, p->trials) {
        const uint16_t *gains = p->gains + trial * width * hypotheses;
        const int64_t *beams = all_beams + trial * width;
        double each[levels * hypotheses], totals[width], against[width], all = 0, in_play = 0, most = -2;
        uint32_t weights[hypotheses];
        long best = 0;
        weigh(p, trial, each);
        memset(weights, 0, sizeof weights);
        memset(totals, 0, sizeof totals);
        memset(against, 0, sizeof against);
        EACH(level, levels) EACH(index, hypotheses) weights[index] += (int32_t)each[level * hypotheses + index];
        EACH(index, hypotheses) totals[p->groups[index]] += weights[index];
        if (p->strong)
            weakness(p, trial, 0, against);
        EACH(place, width) {
            uint64_t sum = 0;
            EACH(index, hypotheses) sum += (uint64_t)weights[index] * gains[place * hypotheses + index];
            double expected = against[place] > SURELY_WEAKER ? -1.0 : (double)sum;
            if (expected > most)
                most = expected, best = place;
            all += totals[place];
            in_play += chances[trial * width + place];
        }
        held[trial] = beams[best];
        sure[trial] = totals[best] / all * MIN(in_play, 1);
        leading(totals, width, ranked, order);
        EACH(rank, ranked) ranking[trial * ranked + rank] = beams[order[rank]];
    }
}
