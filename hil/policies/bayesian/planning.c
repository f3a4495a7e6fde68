/* Twins of `next_beams`, `allocate_pilots` and `allocate_three_slots`.
 * The first four arguments of each kernel are the fields of `PosteriorMoments`. */
#include "kernel.h"

enum { CERTAIN = 1024, NORMAL_STEPS = 64, NORMAL_CELLS = 512, LANES = 4 };
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));

/* For whole numbers only, whose products and sums are exact whether or not they are fused. */
#if defined(__GNUC__) && !defined(__clang__)
#define WHOLE_NUMBERS __attribute__((optimize("fp-contract=fast"), noinline))
#else
#define WHOLE_NUMBERS
#endif

typedef struct {
    const double *chances, *gains, *level, *variance;
    long width;
} Moments;

static Moments moments_of(const Argument *a, long trial)
{
    long width = a[0].shape[1], at = trial * width;
    const double *chances = a[0].data, *gains = a[1].data, *level = a[2].data, *variance = a[3].data;
    return (Moments){chances + at, gains + at * width, level + at, variance + at, width};
}

static long padded(long count) { return (count + LANES - 1) / LANES * LANES; }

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

/* `_rise`, but for what it takes off every beam alike, from below[edge][hypothesis][beam]. */
WHOLE_NUMBERS static double rise(long count, long size, double below[3][count][size], double payoffs[count][size],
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
            EACH(index, count) EACH(edge, 3) under[edge] += payoffs[index][choice] * *(Lanes *)&below[edge][index][beam];
            Lanes bins[4] = {under[0], under[1] - under[0], under[2] - under[1], total - under[2]};
            EACH(bin, 4) EACH(lane, LANES) best[bin][beam + lane] = MAX(bins[bin][lane], best[bin][beam + lane]);
        }
    }
    EACH(beam, size) values[beam] = best[0][beam] + best[1][beam] + best[2][beam] + best[3][beam];
    return most;
}

static void spread(long count, long size, double *values, double deviations[count][size], long slots, double *counts)
{
    double norms[size], fresh[size], worth[size], products[size];
    EACH(beam, size) norms[beam] = 1, counts[beam] = 0, fresh[beam] = values[beam] += 1;
    EACH(index, count) EACH(beam, size) norms[beam] += deviations[index][beam] * deviations[index][beam];
    EACH(slot, slots) {
        EACH(beam, count) worth[beam] = counts[beam] ? values[beam] * 0.5 / counts[beam] : fresh[beam];
        long taken = largest(worth, count);
        if (counts[taken]++)
            continue;
        memset(products, 0, sizeof products);
        EACH(index, count) EACH(beam, size) products[beam] += deviations[index][taken] * deviations[index][beam];
        EACH(beam, size) {
            double product = MAX(products[beam], 0);
            fresh[beam] *= 1 - product * product / (norms[beam] * norms[taken]);
        }
    }
}

/* moments, normal table, held energy count floor trusted_energy, slots. Returns the places and the shares. */
KERNEL(next_beams, "dddd d dnnnn n")
{
    const double *normal = a[4].data;
    long count = a[7].number, size = padded(count), slots = a[10].number, trials = a[0].shape[0];
    float floor = a[8].number, zero = sqrtf(floor);
    PyObject *chosen = new_array('q', trials, slots), *shared = new_array('q', trials, slots);
    for (long trial = 0; chosen && shared && trial < trials; trial++) {
        Moments moments = moments_of(a, trial);
        long places[count], order[slots];
        leading(moments.chances, moments.width, count, places);
        double weights[count], all = 0, payoffs[count][size], below[3][count][size], values[size], counts[size];
        float shares[count], before[size], after[size], centre[size], square[size];
        float means[count][size], variances[count][size];
        EACH(beam, size) before[beam] = after[beam] = centre[beam] = square[beam] = 0;
        EACH(index, count) {
            double root = sqrt(moments.chances[places[index]]);
            all += weights[index] = rint(root * sqrt(sqrt(root)) * 1024);
            double held = ((const double *)a[5].data)[trial * moments.width + places[index]], more = held + a[6].number;
            before[index] = held / sqrt(1 + (held / a[9].number) * (held / a[9].number));
            after[index] = more / sqrt(1 + (more / a[9].number) * (more / a[9].number));
        }
        EACH(index, count) {
            double gains[size], level = moments.level[places[index]];
            float variance = moments.variance[places[index]], share = shares[index] = weights[index] / all;
            EACH(beam, size) gains[beam] = beam < count ? moments.gains[places[index] * moments.width + places[beam]] : 0;
            EACH(beam, size) payoffs[index][beam] = rint(gains[beam] * 1024) * weights[index];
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
        double anyway = rise(count, size, below, payoffs, values);
        EACH(beam, size) values[beam] -= anyway;
        if (slots == 1) {
            counts[order[0] = largest(values, count)] = 1;
        } else {
            EACH(index, count) EACH(beam, size) payoffs[index][beam] = rintf(means[index][beam] * sqrtf(shares[index]) * 256);
            spread(count, size, values, payoffs, slots, counts);
            leading(counts, count, slots, order);
        }
        EACH(slot, slots) {
            ((int64_t *)DATA(chosen))[trial * slots + slot] = places[order[slot]];
            ((int64_t *)DATA(shared))[trial * slots + slot] = counts[order[slot]];
        }
    }
    return Py_BuildValue("NN", chosen, shared);
}

/* allocate_pilots */

typedef struct {
    const int64_t *first, *second;
    long count, ranks;
    float floor;
} Pairs;

/* `_separations` of one beam at one energy. */
static void separate(Moments moments, Pairs pairs, long beam, double energy, float totals[3][pairs.count + 1])
{
    float roots[pairs.ranks], slopes[pairs.ranks];
    EACH(rank, pairs.ranks) {
        float signal = moments.gains[rank * moments.width + beam] * (moments.level[rank] * moments.level[rank]) * energy;
        roots[rank] = sqrtf(signal + pairs.floor);
        slopes[rank] = signal / (2 * roots[rank]);
    }
    EACH(pair, pairs.count) {
        float gap = roots[pairs.first[pair]] - roots[pairs.second[pair]];
        float drift = slopes[pairs.first[pair]] + slopes[pairs.second[pair]];
        totals[0][pair] = gap * gap, totals[1][pair] = gap * drift, totals[2][pair] = drift * drift;
    }
}

/* moments, first second ranks floor, energy[candidate][units on it] units; units on each beam. */
KERNEL(allocate_units, "dddd qqnn dn Q")
{
    Pairs pairs = {a[4].data, a[5].data, a[4].shape[0], a[6].number, a[7].number};
    long candidates = a[8].shape[0], most = a[8].shape[1] - 1, size = pairs.count + 1;
    const double(*energy)[most + 1] = a[8].data;
    EACH(trial, a[0].shape[0]) {
        Moments moments = moments_of(a, trial);
        int64_t *counts = (int64_t *)a[10].data + trial * moments.width;
        float sums[3][size], reached[candidates][3][size], steps[candidates][3][size], decays[size];
        int32_t stakes[size];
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
            sums[2][pair] += (float)(1 / (moments.variance[first] + moments.variance[second] + 1e-6));
            stakes[pair] = rint(sqrt(likelier) * other * (1 - moments.gains[second * moments.width + first]) * (1 << 24));
            decays[pair] = 0.18 * sqrt(sqrt(MIN(other / MAX(likelier, 1e-30), 1)));
        }
        EACH(unit, a[9].number) {
            long taken = 0;
            int64_t least = INT64_MAX;
            EACH(beam, candidates) {
                if (counts[beam] == most)
                    continue;
                int64_t loss = 0;
                EACH(pair, pairs.count) {
                    float gap = sums[0][pair] + steps[beam][0][pair], both = sums[1][pair] + steps[beam][1][pair];
                    float distance = gap - both * both / (sums[2][pair] + steps[beam][2][pair]);
                    float root = 32 / (1 + decays[pair] * MAX(distance, 0));
                    loss += (int64_t)(int32_t)rintf((root * root) * (root * root)) * stakes[pair];
                }
                if (loss < least)
                    least = loss, taken = beam;
            }
            EACH(kind, 3) EACH(pair, pairs.count) sums[kind][pair] += steps[taken][kind][pair];
            if (++counts[taken] >= most)
                continue;
            float next[3][size];
            separate(moments, pairs, taken, energy[taken][counts[taken] + 1], next);
            EACH(kind, 3) EACH(pair, pairs.count) steps[taken][kind][pair] = next[kind][pair] - reached[taken][kind][pair];
            memcpy(reached[taken], next, sizeof next);
        }
    }
    Py_RETURN_NONE;
}

/* allocate_three_slots. A hypothesis is a best beam together with a level. */

enum { LEVELS = 3, BINS = 5, CHOICES = 8, MOST_BEAMS = 12, MOST_HYPOTHESES = LEVELS * MOST_BEAMS, PARTS = 12 };
#ifdef __AVX512F__
enum { WIDE = 8 };
#else
enum { WIDE = LANES };
#endif
typedef double WideLanes __attribute__((vector_size(WIDE * sizeof(double)), aligned(sizeof(double)), may_alias));
typedef int64_t WideMask __attribute__((vector_size(sizeof(WideLanes))));
typedef double Chances[BINS][MOST_HYPOTHESES];

typedef struct {
    const double *normal;
    long count;
    float subcarriers, shares[MOST_HYPOTHESES];
    double payoffs[MOST_HYPOTHESES][CHOICES];
} Hypotheses;

/* `_binned` of one slot. */
static void bin_slot(const Hypotheses *all, const double *signal, Chances chances)
{
    static const float edges[BINS - 1] = {-0.8f, 0, 0.8f, 1.6f};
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
        float edge = centre + sqrtf(square - centre * centre) * edges[bin];
        int32_t cells[MOST_HYPOTHESES];
        EACH(index, all->count) cells[index] = normal_cell((edge - means[index]) / deviations[index]);
        EACH(index, all->count) chances[bin + 1][index] -= chances[bin][index] = all->normal[cells[index]];
    }
}

/* Adds to `values`, for each of `size` readings, the best choice's payoff when that reading comes with another. */
WHOLE_NUMBERS static void add_best(const Hypotheses *all, const double *other, long size,
                                   double readings[MOST_HYPOTHESES][size], double *values)
{
    long live[MOST_HYPOTHESES], count = 0;
    EACH(index, all->count) {
        live[count] = index;
        count += other[index] != 0;
    }
    for (long first = 0; first < size; first += WIDE) {
        WideLanes sums[CHOICES] = {0};
        EACH(at, count) {
            WideLanes joint = *(WideLanes *)&readings[live[at]][first] * other[live[at]];
#pragma GCC unroll 8
            EACH(choice, CHOICES) sums[choice] += joint * all->payoffs[live[at]][choice];
        }
        WideLanes best = {0};
        EACH(choice, CHOICES) {
            WideMask more = (WideMask)(sums[choice] > best);
            best = (WideLanes)(((WideMask)sums[choice] & more) | ((WideMask)best & ~more));
        }
        *(WideLanes *)&values[first] += best;
    }
}

/* The beam that adds most to the two given. */
static long best_third(const Hypotheses *all, Chances *binned, long count, long one, long other)
{
    long others[MOST_BEAMS], size = ((count - 2) * BINS + WIDE - 1) / WIDE * WIDE, found = 0;
    _Alignas(64) double readings[MOST_HYPOTHESES][size];
    double values[size], joint[MOST_HYPOTHESES], totals[MOST_BEAMS] = {0};
    memset(readings, 0, sizeof readings);
    memset(values, 0, sizeof values);
    EACH(beam, count) if (beam != one && beam != other) others[found++] = beam;
    EACH(at, found) EACH(bin, BINS) EACH(index, all->count) readings[index][at * BINS + bin] = binned[others[at]][bin][index];
    EACH(first, BINS) EACH(second, BINS) {
        EACH(index, all->count) joint[index] = binned[one][first][index] * binned[other][second][index];
        add_best(all, joint, size, readings, values);
    }
    EACH(at, found) EACH(bin, BINS) totals[at] += values[at * BINS + bin];
    return others[largest(totals, found)];
}

/* A slot with no pilots reads the same under every hypothesis, so its bins count as one. */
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

/* moments, normal table, level_shares energies subcarriers splits pilots; counts. */
KERNEL(allocate_three_slots, "dddd d ddnqn Q")
{
    const double *level_shares = a[5].data, *energies = a[6].data;
    const int64_t(*splits)[3] = a[8].data;
    long count = MIN(a[0].shape[1], MOST_BEAMS), pilots = a[9].number;
    EACH(trial, a[0].shape[0]) {
        Moments moments = moments_of(a, trial);
        Hypotheses all = {a[4].data, LEVELS * count, a[7].number};
        double weights[MOST_HYPOTHESES], signal[MOST_BEAMS][MOST_HYPOTHESES], part[MOST_HYPOTHESES], total = 0;
        EACH(index, all.count) total += weights[index] = moments.chances[index / LEVELS] * level_shares[index % LEVELS];
        EACH(index, all.count) {
            all.shares[index] = weights[index] /= total;
            EACH(beam, count) {
                double gain = moments.gains[index / LEVELS * moments.width + beam];
                signal[beam][index] = gain * energies[index % LEVELS];
                if (beam < CHOICES)
                    all.payoffs[index][beam] = rint(weights[index] * gain * (1 << 20));
            }
        }
        Chances binned[MOST_BEAMS], shared[3][PARTS + 1];
        EACH(beam, count) {
            EACH(index, all.count) part[index] = signal[beam][index] / 3;
            bin_slot(&all, part, binned[beam]);
        }
        long beams[3] = {0, 1, best_third(&all, binned, count, 0, 1)};
        beams[1] = best_third(&all, binned, count, 0, beams[2]);
        beams[0] = best_third(&all, binned, count, beams[1], beams[2]);

        double values[a[8].shape[0]];
        char known[3][PARTS + 1] = {0};
        EACH(split, a[8].shape[0]) {
            const int64_t *parts = splits[split];
            EACH(slot, 3) if (!known[slot][parts[slot]]) {
                known[slot][parts[slot]] = 1;
                EACH(index, all.count) part[index] = signal[beams[slot]][index] * ((double)parts[slot] / PARTS);
                bin_slot(&all, part, shared[slot][parts[slot]]);
            }
            long last = !parts[0] ? 0 : !parts[1] ? 1 : 2, one = (last + 1) % 3, other = (last + 2) % 3;
            values[split] = split_value(&all, shared[one][parts[one]], shared[other][parts[other]],
                                        shared[last][parts[last]], !parts[last]);
        }
        const int64_t *parts = splits[largest(values, a[8].shape[0])];
        long before = 0;
        EACH(slot, 3) {
            long share = (before + parts[slot]) * pilots / PARTS - before * pilots / PARTS;
            ((int64_t *)a[10].data)[trial * moments.width + beams[slot]] = share;
            before += parts[slot];
        }
    }
    Py_RETURN_NONE;
}

MODULE(EXPORT(next_beams), EXPORT(allocate_units), EXPORT(allocate_three_slots))
