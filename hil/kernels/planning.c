/* Twins of `next_beams`, `allocate_pilots` and `allocate_three_slots`. */

enum { LANES = 4 };
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));

/* `PosteriorMoments`, for `trials` rows of `width` beams in play. */
typedef struct {
    const double *chances, *gains, *level, *variance;
    long trials, width;
} Moments;

static Moments moments_of(Moments all, long trial)
{
    long at = trial * all.width;
    return (Moments){all.chances + at, all.gains + at * all.width, all.level + at, all.variance + at, 1, all.width};
}

static long padded(long count) { return (count + LANES - 1) / LANES * LANES; }

/* Where the table holds Phi(deviations). */
static inline int32_t normal_cell(float deviations)
{
    float cell = deviations * NORMAL_STEPS + NORMAL_CELLS / 2;
    return MIN(MAX(cell, 0), NORMAL_CELLS - 1);
}

static long largest(const double *values, long count)
{
    long best = 0;
    EACH(index, count) best = values[index] > values[best] ? index : best;
    return best;
}

/* next_beams */

/* The expected gain of the best choice after probing each beam, whose reading falls in one of four bins:
 * values[beam] = sum over bins of max over choices of sum over h of payoffs[h][choice] P(bin | h, beam),
 * where below[edge][h][beam] = P(reading < edge | h). Returns the expected gain with no probe. */
KERNEL FUSED double gain_after_probe(long count, long size, double below[3][count][size], double payoffs[count][size],
                                     double *values)
{
    double best[4][size], most = 0;
    memset(best, 0, sizeof best);
    EACH(choice, count) {
        double total = 0;
        EACH(index, count) total += payoffs[index][choice] * CERTAIN;
        most = MAX(total, most);
        for (long beam = 0; beam < size; beam += LANES) {
            Lanes under[3] = {0};
            EACH(index, count) EACH(edge, 3)
                under[edge] += payoffs[index][choice] * *(Lanes *)&below[edge][index][beam];
            Lanes bins[4] = {under[0], under[1] - under[0], under[2] - under[1], total - under[2]};
            EACH(bin, 4) EACH(lane, LANES) best[bin][beam + lane] = MAX(bins[bin][lane], best[bin][beam + lane]);
        }
    }
    EACH(beam, size) values[beam] = best[0][beam] + best[1][beam] + best[2][beam] + best[3][beam];
    return most;
}

/* Gives each share in turn to the beam of highest worth: REPEAT_WORTH value / n if it has n shares, and otherwise its
 * value times 1 - max(r, 0)^2 for each beam taken, where r is the two readings' correlation over the hypotheses. */
static void share_slots(long count, long size, double *values, double deviations[count][size], long slots,
                        double *counts)
{
    double norms[size], discounted[size], worth[size], products[size];
    EACH(beam, size) norms[beam] = 1, counts[beam] = 0, discounted[beam] = values[beam] += 1;
    EACH(index, count) EACH(beam, size) norms[beam] += deviations[index][beam] * deviations[index][beam];
    EACH(slot, slots) {
        EACH(beam, count) worth[beam] = counts[beam] ? values[beam] * REPEAT_WORTH / counts[beam] : discounted[beam];
        long taken = largest(worth, count);
        if (counts[taken]++)
            continue;
        memset(products, 0, sizeof products);
        EACH(index, count) EACH(beam, size) products[beam] += deviations[index][taken] * deviations[index][beam];
        EACH(beam, size) {
            double product = MAX(products[beam], 0);
            discounted[beam] *= 1 - product * product / (norms[beam] * norms[taken]);
        }
    }
}

/* The knowledge gradient over the `count` likeliest beams, each a hypothesis with weight chance^(5/8). With signal s
 * and trusted energy E', a reading has the mean m = sqrt(s E' + floor) - sqrt(floor), and a probe adds
 * sqrt(m_after^2 - m_before^2). The bins' edges lie at -1, 0 and 1 standard deviations of that. */
KERNEL void next_beams(Moments batch, const double *normal, const double *all_held, double energy, long count,
                       float floor, double limit, long slots, int64_t *chosen, int64_t *shared)
{
    long size = padded(count);
    float zero = sqrtf(floor);
    EACH(trial, batch.trials) {
        Moments moments = moments_of(batch, trial);
        long places[count], order[slots];
        leading(moments.chances, moments.width, count, places);
        double weights[count], all = 0, payoffs[count][size], below[3][count][size], values[size], counts[size];
        float shares[count], before[size], after[size], centre[size], square[size];
        float means[count][size], variances[count][size];
        EACH(beam, size) before[beam] = after[beam] = centre[beam] = square[beam] = 0;
        EACH(index, count) {
            double root = sqrt(moments.chances[places[index]]);
            all += weights[index] = rint(root * sqrt(sqrt(root)) * PAYOFF_STEPS);
            double held = all_held[trial * moments.width + places[index]];
            before[index] = trusted_part(held, limit), after[index] = trusted_part(held + energy, limit);
        }
        EACH(index, count) {
            double gains[size], level = moments.level[places[index]];
            float variance = moments.variance[places[index]], share = shares[index] = weights[index] / all;
            EACH(beam, size)
                gains[beam] = beam < count ? moments.gains[places[index] * moments.width + places[beam]] : 0;
            EACH(beam, size) payoffs[index][beam] = rint(gains[beam] * PAYOFF_STEPS) * weights[index];
            EACH(beam, size) {
                float signal = gains[beam] * (level * level);
                float old = sqrtf(signal * before[beam] + floor) - zero, new = sqrtf(signal * after[beam] + floor);
                float squared = MAX((new - zero) * (new - zero) - old * old, 0), slope = 1 + zero / new;
                means[index][beam] = sqrtf(squared);
                variances[index][beam] = 0.5f + squared * (slope * slope) * variance;
                centre[beam] += share * means[index][beam];
            }
        }
        EACH(index, count) EACH(beam, size) {
            float mean = means[index][beam] -= centre[beam];
            square[beam] += shares[index] * (mean * mean + variances[index][beam]);
        }
        int32_t cells[3][count][size];
        EACH(beam, size) square[beam] = sqrtf(square[beam]);
        EACH(index, count) EACH(beam, size) {
            float deviation = sqrtf(variances[index][beam]), mean = means[index][beam];
            cells[0][index][beam] = normal_cell((-square[beam] - mean) / deviation);
            cells[1][index][beam] = normal_cell(-mean / deviation);
            cells[2][index][beam] = normal_cell((square[beam] - mean) / deviation);
        }
        EACH(edge, 3) EACH(index, count) EACH(beam, size) below[edge][index][beam] = normal[cells[edge][index][beam]];
        double anyway = gain_after_probe(count, size, below, payoffs, values);
        EACH(beam, size) values[beam] -= anyway;
        if (slots == 1) {
            counts[order[0] = largest(values, count)] = 1;
        } else {
            EACH(index, count) EACH(beam, size)
                payoffs[index][beam] = rintf(means[index][beam] * sqrtf(shares[index]) * DEVIATION_STEPS);
            share_slots(count, size, values, payoffs, slots, counts);
            leading(counts, count, slots, order);
        }
        EACH(slot, slots) {
            chosen[trial * slots + slot] = places[order[slot]];
            shared[trial * slots + slot] = counts[order[slot]];
        }
    }
}

/* allocate_pilots */

typedef struct {
    const int64_t *first, *second;
    long count, ranks;
    float floor;
} Pairs;

/* gap^2, gap s and s^2 of each pair of hypotheses, for one beam at one energy. With r = sqrt(signal + floor),
 * gap is the difference of their r, and s the sum of their slopes dr / d ln(SNR). */
static void separate(Moments moments, Pairs pairs, long beam, double energy, float totals[3][pairs.count + 1])
{
    float roots[pairs.ranks], slopes[pairs.ranks];
    EACH(rank, pairs.ranks) {
        double level = moments.level[rank];
        float signal = moments.gains[rank * moments.width + beam] * (level * level) * energy;
        roots[rank] = sqrtf(signal + pairs.floor);
        slopes[rank] = signal / (2 * roots[rank]);
    }
    EACH(pair, pairs.count) {
        float gap = roots[pairs.first[pair]] - roots[pairs.second[pair]];
        float by_level = slopes[pairs.first[pair]] + slopes[pairs.second[pair]];
        totals[0][pair] = gap * gap, totals[1][pair] = gap * by_level, totals[2][pair] = by_level * by_level;
    }
}

/* Gives each unit of pilots in turn to the beam that leaves the least sum over pairs of cost / (1 + decay d)^4, where
 * d = sum gap^2 - (sum gap s)^2 / (sum s^2 + 1 / level variance) is the distance that no change of SNR explains.
 * `energies` (candidates, most + 1) is the energy on a beam with 0, 1, ... units. `all_counts` starts at 0. */
KERNEL void allocate_units(Moments batch, Pairs pairs, const double *energies, long candidates, long most, long units,
                           int64_t *all_counts)
{
    long size = pairs.count + 1;
    const double(*energy)[most + 1] = (const void *)energies;
    EACH(trial, batch.trials) {
        Moments moments = moments_of(batch, trial);
        int64_t *counts = all_counts + trial * moments.width;
        float sums[3][size], reached[candidates][3][size], steps[candidates][3][size], decays[size];
        int32_t costs[size];
        memset(sums, 0, sizeof sums);
        EACH(beam, candidates) {
            separate(moments, pairs, beam, energy[beam][0], steps[beam]);
            separate(moments, pairs, beam, energy[beam][1], reached[beam]);
            EACH(kind, 3) EACH(pair, pairs.count) {
                sums[kind][pair] += steps[beam][kind][pair];
                steps[beam][kind][pair] = reached[beam][kind][pair] - steps[beam][kind][pair];
            }
        }
        EACH(pair, pairs.count) {
            long first = pairs.first[pair], second = pairs.second[pair];
            double likelier = moments.chances[first], other = moments.chances[second];
            sums[2][pair] += (float)(1 / (moments.variance[first] + moments.variance[second] + LEAST_LEVEL_VARIANCE));
            double shortfall = 1 - moments.gains[second * moments.width + first];
            costs[pair] = rint(sqrt(likelier) * other * shortfall * PAIR_LOSS_STEPS);
            decays[pair] = PAIR_DECAY * sqrt(sqrt(MIN(other / MAX(likelier, NEGLIGIBLE), 1)));
        }
        EACH(unit, units) {
            long taken = 0;
            int64_t least = INT64_MAX;
            EACH(beam, candidates) {
                if (counts[beam] == most)
                    continue;
                int64_t loss = 0;
                EACH(pair, pairs.count) {
                    float gap = sums[0][pair] + steps[beam][0][pair], both = sums[1][pair] + steps[beam][1][pair];
                    float distance = gap - both * both / (sums[2][pair] + steps[beam][2][pair]);
                    float root = PAIR_ERROR_ROOT / (1 + decays[pair] * MAX(distance, 0));
                    loss += (int64_t)(int32_t)rintf((root * root) * (root * root)) * costs[pair];
                }
                if (loss < least)
                    least = loss, taken = beam;
            }
            EACH(kind, 3) EACH(pair, pairs.count) sums[kind][pair] += steps[taken][kind][pair];
            if (++counts[taken] >= most)
                continue;
            float next[3][size];
            separate(moments, pairs, taken, energy[taken][counts[taken] + 1], next);
            EACH(kind, 3) EACH(pair, pairs.count)
                steps[taken][kind][pair] = next[kind][pair] - reached[taken][kind][pair];
            memcpy(reached[taken], next, sizeof next);
        }
    }
}

/* allocate_three_slots. A hypothesis is a best beam together with one of three SNR levels. */

static const float EDGES[] = SLOT_EDGES;
enum { LEVELS = 3, BINS = sizeof EDGES / sizeof *EDGES + 1, MOST_HYPOTHESES = LEVELS * SLOT_CANDIDATES, WIDE = 8 };
typedef double Chances[BINS][MOST_HYPOTHESES];

typedef struct {
    const double *normal;
    long count;
    float subcarriers, shares[MOST_HYPOTHESES];
    double payoffs[MOST_HYPOTHESES][SLOT_CHOICES];
} Hypotheses;

/* P(bin | h) for one slot. With mean power p = signal + K, the root of the measured power is taken as normal, with
 * variance v = (2 p - K) / (4 p) and mean sqrt(p - v). */
static void bin_slot(const Hypotheses *all, const double *signal, Chances chances)
{
    float power[MOST_HYPOTHESES], means[MOST_HYPOTHESES], deviations[MOST_HYPOTHESES], centre = 0, square = 0;
    EACH(index, all->count) {
        power[index] = (float)signal[index] + all->subcarriers;
        float variance = (2 * power[index] - all->subcarriers) / (4 * power[index]);
        means[index] = sqrtf(power[index] - variance);
        deviations[index] = sqrtf(variance);
    }
    EACH(index, all->count) {
        centre += all->shares[index] * means[index];
        square += all->shares[index] * power[index];
        chances[BINS - 1][index] = CERTAIN;
    }
    for (long bin = BINS - 2; bin >= 0; bin--) {
        float edge = centre + sqrtf(square - centre * centre) * EDGES[bin];
        int32_t cells[MOST_HYPOTHESES];
        EACH(index, all->count) cells[index] = normal_cell((edge - means[index]) / deviations[index]);
        EACH(index, all->count) chances[bin + 1][index] -= chances[bin][index] = all->normal[cells[index]];
    }
}

/* values[r] += max over choices of sum over h of readings[h][r] other[h] payoffs[h][choice]: the expected gain of the
 * best choice when reading r comes together with the other one. `size` is a multiple of WIDE. */
KERNEL FUSED void add_best(const Hypotheses *all, const double *other, long size, double readings[][size],
                           double *restrict values)
{
    long live[MOST_HYPOTHESES], count = 0;
    EACH(index, all->count) {
        live[count] = index;
        count += other[index] != 0;
    }
    for (long first = 0; first < size; first += WIDE) {
        double sums[SLOT_CHOICES][WIDE] = {0}; /* These pragmas keep it in vector registers of any width. */
        EACH(at, count) {
            const double *reading = &readings[live[at]][first], *payoffs = all->payoffs[live[at]];
#pragma GCC unroll 8
            EACH(choice, SLOT_CHOICES) {
#pragma omp simd
                EACH(lane, WIDE) sums[choice][lane] += reading[lane] * other[live[at]] * payoffs[choice];
            }
        }
#pragma omp simd
        EACH(lane, WIDE) {
            double best = 0;
#pragma GCC unroll 8
            EACH(choice, SLOT_CHOICES) best = MAX(sums[choice][lane], best);
            values[first + lane] += best;
        }
    }
}

/* The third beam with the highest expected gain, summed over all bins of the three slots. */
static long best_third(const Hypotheses *all, Chances *binned, long count, long one, long other)
{
    long others[SLOT_CANDIDATES], size = ((count - 2) * BINS + WIDE - 1) / WIDE * WIDE, found = 0;
    _Alignas(64) double readings[MOST_HYPOTHESES][size];
    double values[size], joint[MOST_HYPOTHESES], totals[SLOT_CANDIDATES] = {0};
    memset(readings, 0, sizeof readings);
    memset(values, 0, sizeof values);
    EACH(beam, count) if (beam != one && beam != other) others[found++] = beam;
    EACH(at, found) EACH(bin, BINS) EACH(index, all->count)
        readings[index][at * BINS + bin] = binned[others[at]][bin][index];
    EACH(first, BINS) EACH(second, BINS) {
        EACH(index, all->count) joint[index] = binned[one][first][index] * binned[other][second][index];
        add_best(all, joint, size, readings, values);
    }
    EACH(at, found) EACH(bin, BINS) totals[at] += values[at * BINS + bin];
    return others[largest(totals, found)];
}

/* The expected gain of three slots. One with no pilots reads alike under every hypothesis, so it has one bin. */
static double split_value(const Hypotheses *all, Chances first, Chances second, Chances third, int silent)
{
    enum { SIZE = (BINS * BINS + WIDE - 1) / WIDE * WIDE };
    _Alignas(64) double readings[MOST_HYPOTHESES][SIZE] = {0};
    double values[SIZE] = {0}, total = 0;
    EACH(index, all->count) EACH(one, BINS) EACH(other, BINS)
        readings[index][one * BINS + other] = first[one][index] * second[other][index];
    double certain[MOST_HYPOTHESES];
    EACH(index, all->count) certain[index] = CERTAIN;
    EACH(bin, silent ? 1 : BINS) add_best(all, silent ? certain : third[bin], SIZE, readings, values);
    EACH(at, SIZE) total += values[at];
    return total;
}

/* Picks the three beams in turn, for equal slots, and then the best of the `splits`. `counts` starts at 0. */
KERNEL void allocate_three_slots(Moments batch, const double *normal, const double *level_shares,
                                 const double *energies, double subcarriers, const int64_t *splits, long split_count,
                                 long pilots, int64_t *counts)
{
    long count = MIN(batch.width, SLOT_CANDIDATES);
    EACH(trial, batch.trials) {
        Moments moments = moments_of(batch, trial);
        Hypotheses all = {normal, LEVELS * count, subcarriers};
        double weights[MOST_HYPOTHESES], signal[SLOT_CANDIDATES][MOST_HYPOTHESES], part[MOST_HYPOTHESES], total = 0;
        EACH(index, all.count) total += weights[index] = moments.chances[index / LEVELS] * level_shares[index % LEVELS];
        EACH(index, all.count) {
            all.shares[index] = weights[index] /= total;
            EACH(beam, count) {
                double gain = moments.gains[index / LEVELS * moments.width + beam];
                signal[beam][index] = gain * energies[index % LEVELS];
                if (beam < SLOT_CHOICES)
                    all.payoffs[index][beam] = rint(weights[index] * gain * SLOT_PAYOFF_STEPS);
            }
        }
        Chances binned[SLOT_CANDIDATES], shared[3][SPLIT_PARTS + 1];
        EACH(beam, count) {
            EACH(index, all.count) part[index] = signal[beam][index] / 3;
            bin_slot(&all, part, binned[beam]);
        }
        long beams[3] = {0, 1, best_third(&all, binned, count, 0, 1)};
        beams[1] = best_third(&all, binned, count, 0, beams[2]);
        beams[0] = best_third(&all, binned, count, beams[1], beams[2]);

        double values[split_count];
        char known[3][SPLIT_PARTS + 1] = {0};
        EACH(split, split_count) {
            const int64_t *parts = splits + 3 * split;
            EACH(slot, 3) if (!known[slot][parts[slot]]) {
                known[slot][parts[slot]] = 1;
                EACH(index, all.count) part[index] = signal[beams[slot]][index] * ((double)parts[slot] / SPLIT_PARTS);
                bin_slot(&all, part, shared[slot][parts[slot]]);
            }
            long last = !parts[0] ? 0 : !parts[1] ? 1 : 2, one = (last + 1) % 3, other = (last + 2) % 3;
            values[split] = split_value(&all, shared[one][parts[one]], shared[other][parts[other]],
                                        shared[last][parts[last]], !parts[last]);
        }
        const int64_t *parts = splits + 3 * largest(values, split_count);
        long before = 0;
        EACH(slot, 3) {
            long share = (before + parts[slot]) * pilots / SPLIT_PARTS - before * pilots / SPLIT_PARTS;
            counts[trial * moments.width + beams[slot]] = share;
            before += parts[slot];
        }
    }
}
