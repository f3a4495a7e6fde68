/* Twins of the bank's look-up (`Neighbours.search` with `mix`), and of making hypotheses from what it finds. */

enum { INDEX = (1 << INDEX_BITS) - 1 };

/* The leaves of a k-d tree: points (axes, leaves, size), their rows (leaves, size), and the bounds (axes, leaves). */
typedef struct {
    const int64_t *points, *rows, *low, *high;
    long axes, leaves, size;
} Tree;

/* Moves the `rank` smallest keys to the front, the largest of them last. Branches would be mispredicted. */
static void select_smallest(int64_t *keys, long count, long rank)
{
    long low = 0, high = count;
    while (high - low > 1) {
        int64_t first = keys[low], second = keys[(low + high) / 2], third = keys[high - 1];
        int64_t pivot = MAX(MIN(first, second), MIN(MAX(first, second), third));
        long chosen = pivot == first ? low : pivot == second ? (low + high) / 2 : high - 1, split = low;
        keys[chosen] = keys[high - 1];
        for (long index = low; index < high - 1; index++) {
            int64_t key = keys[index];
            keys[index] = keys[split];
            keys[split] = key;
            split += key < pivot;
        }
        keys[high - 1] = keys[split];
        keys[split] = pivot;
        if (split == rank - 1)
            return;
        if (split < rank)
            low = split + 1;
        else
            high = split;
    }
}

/* queries = rint((features - origin) @ projection), within plus or minus `reach`. */
static void project(const double *features, long trials, const double *origin, const double *projection, long columns,
                    long axes, double reach, int64_t *queries)
{
    EACH(trial, trials) EACH(axis, axes) {
        double total = 0;
        EACH(at, columns) total += (features[trial * columns + at] - origin[at]) * projection[at * axes + axis];
        queries[trial * axes + axis] = rint(MIN(MAX(total, -reach), reach));
    }
}

/* Keys (squared distance, then row) of the samples in the `opened` leaves nearest to the query. Returns how many. */
static long gather(Tree tree, const int64_t *query, long opened, int64_t *restrict keys)
{
    const int64_t *points = tree.points, *rows = tree.rows, *low = tree.low, *high = tree.high;
    long axes = tree.axes, leaves = tree.leaves, size = tree.size;
    int64_t order[leaves];
    EACH(leaf, leaves) order[leaf] = 0;
    EACH(axis, axes) EACH(leaf, leaves) {
        int32_t at = query[axis], from = low[axis * leaves + leaf], to = high[axis * leaves + leaf];
        int32_t gap = MIN(MAX(at, from), to) - at;
        order[leaf] += (int64_t)gap * gap;
    }
    EACH(leaf, leaves) order[leaf] = order[leaf] << INDEX_BITS | leaf;
    select_smallest(order, leaves, opened);
    EACH(place, opened) {
        long leaf = order[place] & INDEX;
        int64_t *own = keys + place * size;
        EACH(index, size) own[index] = 0;
        EACH(axis, axes) EACH(index, size) {
            int32_t gap = points[(axis * leaves + leaf) * size + index] - query[axis];
            own[index] += (int64_t)gap * gap;
        }
        EACH(index, size) own[index] = own[index] << INDEX_BITS | rows[leaf * size + index];
    }
    return opened * size;
}

/* With h_k the histogram of best beams among the sizes[k] nearest samples, and S the smoothing over similar beams,
 * chances = sum_k (a_k h_k + b_k S h_k) + c flattened(h_last) + d / beams, where `shares` holds a, b, c and d.
 * trust = 1 / (1 + least squared distance / far). `masses` is room for 5 rows of `beams`. */
KERNEL int search(Tree tree, long count, long opened, const int64_t *targets, const double *smoothing, long similar,
                  const int64_t *sizes, const double *shares, long circles, const uint16_t *members, long samples,
                  const int64_t *labels, long prototypes, long beams, const int64_t *queries, long trials,
                  double far, double *masses, double *all_chances, double *trust, int64_t *all_cumulative)
{
    int64_t keys[opened * tree.size];
    double *smoothed = masses + 3 * beams;
    EACH(trial, trials) {
        long held = gather(tree, queries + trial * tree.axes, opened, keys);
        int64_t edges[circles];
        for (long circle = circles - 1; circle >= 0; circle--) {
            long rank = MIN(sizes[circle], count);
            if (OUTSIDE(rank - 1, held))
                return 0;
            select_smallest(keys, held, rank);
            edges[circle] = keys[rank - 1] >> INDEX_BITS;
            held = rank;
        }
        /* A sample lies in the ring of its rank, unless it ties with the edge of one further in. */
        long within[circles], rank = 0;
        uint8_t rings[count];
        int64_t nearest = INT64_MAX;
        EACH(index, held) nearest = MIN(nearest, keys[index] >> INDEX_BITS);
        EACH(circle, circles) within[circle] = 0;
        EACH(circle, circles) {
            long tied = MAX(circle - 1, 0), ties = 0, first = rank;
            while (tied && edges[tied - 1] == edges[tied])
                tied--;
            for (; rank < MIN(sizes[circle], count); rank++) {
                int inside = keys[rank] >> INDEX_BITS <= edges[tied];
                rings[rank] = inside ? tied : circle;
                ties += inside;
            }
            within[tied] += ties;
            within[circle] += rank - first - ties;
        }
        for (long circle = 1; circle < circles; circle++)
            within[circle] += within[circle - 1];
        double weights[circles + 1][2];
        int64_t both[circles];
        weights[circles][0] = weights[circles][1] = 0;
        for (long circle = circles - 1; circle >= 0; circle--) {
            EACH(kind, 2) {
                double each = rint(shares[kind * circles + circle] * NEIGHBOUR_WEIGHT / within[circle]);
                weights[circle][kind] = weights[circle + 1][kind] + each;
            }
            both[circle] = weights[circle][0] + weights[circle][1];
        }

        int64_t *cumulative = all_cumulative + trial * (prototypes + 1), total = 0;
        memset(cumulative, 0, (prototypes + 1) * sizeof *cumulative);
        memset(masses, 0, 5 * beams * sizeof *masses);
        EACH(index, count) {
            long row = keys[index] & INDEX;
            if (row >= samples || members[row] >= prototypes || OUTSIDE(labels[members[row]], beams))
                return 0;
            long member = members[row], beam = labels[member], ring = rings[index];
            cumulative[member + 1] += both[ring];
            masses[beam] += weights[ring][0];
            masses[beams + beam] += weights[ring][1];
            masses[2 * beams + beam] += 1;
        }
        EACH(index, prototypes) cumulative[index + 1] = total += cumulative[index + 1] + LEAST_PROTOTYPE_WEIGHT;

        EACH(row, 2) EACH(beam, beams) EACH(index, similar) {
            long at = beam * similar + index;
            smoothed[row * beams + targets[at]] += masses[(row + 1) * beams + beam] * smoothing[at];
        }
        double *roots = masses + 2 * beams, sum = 0, *chances = all_chances + trial * beams;
        EACH(beam, beams) roots[beam] = sqrt(sqrt(roots[beam] + smoothed[beams + beam] / SMOOTHED_DIVISOR));
        EACH(beam, beams) sum += roots[beam];
        EACH(beam, beams) {
            double wide = shares[2 * circles] * (roots[beam] / MAX(sum, 1));
            chances[beam] = (masses[beam] + smoothed[beam]) / NEIGHBOUR_WEIGHT + wide + shares[2 * circles + 1] / beams;
        }
        trust[trial] = 1 / (1 + nearest / far);
    }
    return 1;
}

/* chances = (1 - u) (w p + (1 - w) q) + u / beams, for the prior p and the bank's q. A `fixed` weight >= 0 is w, with
 * u = 0. Otherwise u = (1 - trust)^2 / 2, and w rises with sum max(p - SURPRISE_RATIO q, 0) and the stated error. */
static int blend(const double *priors, const double *banks, const double *trust, const double *drift,
                 const double *accuracy_m, long trials, long beams, double fixed, double usual_weight, double *result)
{
    EACH(trial, trials) {
        const double *prior = priors + trial * beams, *bank = banks + trial * beams;
        double *chances = result + trial * beams, total = 0, excess = 0, weight = fixed, uniform = 0;
        EACH(beam, beams) total += prior[beam];
        if (!total)
            return 0;
        EACH(beam, beams) chances[beam] = prior[beam] / total;
        if (fixed < 0) {
            double usual = usual_weight * (1 - drift[trial]), blur = accuracy_m[trial] * accuracy_m[trial];
            EACH(beam, beams) excess += MAX(chances[beam] - SURPRISE_RATIO * bank[beam], 0);
            weight = usual + (SURPRISED_WEIGHT - usual) * MIN(2 * excess, 1);
            weight = MAX(weight, BLURRED_WEIGHT * blur / (blur + BANK_BLUR_M * BANK_BLUR_M));
            uniform = (1 - trust[trial]) * (1 - trust[trial]) / 2;
        }
        EACH(beam, beams)
            chances[beam] = (1 - uniform) * (weight * chances[beam] + (1 - weight) * bank[beam]) + uniform / beams;
    }
    return 1;
}

/* A hypothesis's gain on a beam is the square of the mean amplitude of DRAWS prototypes. Each is found by bisecting
 * the running totals of the weights, among the prototypes that have its group's beam as the best. */
static int draw_gains(const uint8_t *amplitudes, long prototypes, long all_beams, const int64_t *starts,
                      const int64_t *cumulative, const int64_t *beams, const int64_t *groups, const double *quantiles,
                      long trials, long width, long hypotheses, uint16_t *gains)
{
    EACH(trial, trials) {
        const uint8_t *drawn[DRAWS * hypotheses];
        EACH(draw, DRAWS * hypotheses) {
            long beam = beams[groups[draw]], at = starts[beam], size = starts[beam + 1] - at;
            if (size < 1)
                return 0;
            int64_t low = cumulative[at], wanted = low + (int64_t)((cumulative[at + size] - low) * quantiles[draw]);
            while (size > 1) {
                long half = size / 2;
                at += cumulative[at + half] <= wanted ? half : 0;
                size -= half;
            }
            drawn[draw] = amplitudes + at * all_beams;
        }
        EACH(hypothesis, hypotheses) EACH(place, width) {
            uint32_t total = 0;
            EACH(draw, DRAWS) total += drawn[draw * hypotheses + hypothesis][beams[place]];
            gains[place * hypotheses + hypothesis] = total * total / (DRAWS * DRAWS);
        }
        cumulative += prototypes + 1, beams += width, gains += width * hypotheses;
    }
    return 1;
}
