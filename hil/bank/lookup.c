/* Twins of the bank's look-up: `Neighbours.search` with `mix`, and making hypotheses of what it finds. */
#include "kernel.h"

enum { INDEX_BITS = 16, INDEX = (1 << INDEX_BITS) - 1, DRAWS = 3 };
static const double WHOLE = 1 << 30, SURPRISE = 30, BLUR_M = 0.3;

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

/* The keys of all samples in the leaves nearest to the query. Returns their number. */
static long gather(const Argument *a, const int64_t *query, long opened, int64_t *restrict keys)
{
    const int64_t *points = a[0].data, *rows = a[1].data, *low = a[2].data, *high = a[3].data;
    long axes = a[0].shape[0], leaves = a[0].shape[1], size = a[0].shape[2];
    int64_t order[leaves];
    EACH(leaf, leaves) order[leaf] = 0;
    EACH(axis, axes) EACH(leaf, leaves) {
        int32_t at = query[axis], from = low[axis * leaves + leaf], to = high[axis * leaves + leaf];
        int32_t gap = MIN(MAX(at, from), to) - at;
        order[leaf] += (int64_t)gap * gap;
    }
    EACH(leaf, leaves) order[leaf] = order[leaf] << INDEX_BITS | leaf;
    opened = MIN(opened, leaves);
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

static void smooth(const Argument *targets, const double *shares, const double *masses, double *smoothed)
{
    long similar = targets->shape[1];
    EACH(beam, targets->shape[0]) EACH(index, similar) {
        long at = beam * similar + index;
        smoothed[((const int64_t *)targets->data)[at]] += masses[beam] * shares[at];
    }
}

/* leaves rows low high count opened, targets smoothing, sizes shares members labels, queries;
 * chances, nearest distance and cumulative weights. */
KERNEL(near, "qqqq nn qd qdhq q DQQ")
{
    const int64_t *sizes = a[8].data, *labels = a[11].data;
    const double *shares = a[9].data;
    const uint16_t *members = a[10].data;
    long count = a[4].number, opened = a[5].number, circles = a[8].shape[0];
    long beams = a[13].shape[1], prototypes = a[11].shape[0];
    int64_t keys[opened * a[0].shape[2]];
    double *masses = malloc(5 * beams * sizeof *masses);
    if (!masses)
        return PyErr_NoMemory();
    double *smoothed = masses + 3 * beams;
    EACH(trial, a[12].shape[0]) {
        long held = gather(a, (const int64_t *)a[12].data + trial * a[12].shape[1], opened, keys);
        int64_t edges[circles];
        for (long circle = circles - 1; circle >= 0; circle--) {
            long rank = MIN(sizes[circle], count);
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
                double each = rint(shares[kind * circles + circle] * WHOLE / within[circle]);
                weights[circle][kind] = weights[circle + 1][kind] + each;
            }
            both[circle] = weights[circle][0] + weights[circle][1];
        }

        int64_t *cumulative = (int64_t *)a[15].data + trial * (prototypes + 1), total = 0;
        memset(cumulative, 0, (prototypes + 1) * sizeof *cumulative);
        memset(masses, 0, 5 * beams * sizeof *masses);
        EACH(index, count) {
            long member = members[keys[index] & INDEX], beam = labels[member], ring = rings[index];
            cumulative[member + 1] += both[ring];
            masses[beam] += weights[ring][0];
            masses[beams + beam] += weights[ring][1];
            masses[2 * beams + beam] += 1;
        }
        EACH(index, prototypes) cumulative[index + 1] = total += cumulative[index + 1] + 64;

        smooth(&a[6], a[7].data, masses + beams, smoothed);
        smooth(&a[6], a[7].data, masses + 2 * beams, smoothed + beams);
        double *roots = masses + 2 * beams, sum = 0, *chances = (double *)a[13].data + trial * beams;
        EACH(beam, beams) roots[beam] = sqrt(sqrt(roots[beam] + smoothed[beams + beam] / 8));
        EACH(beam, beams) sum += roots[beam];
        EACH(beam, beams) {
            double wide = shares[2 * circles] * (roots[beam] / MAX(sum, 1));
            chances[beam] = (masses[beam] + smoothed[beam]) / WHOLE + wide + shares[2 * circles + 1] / beams;
        }
        ((int64_t *)a[14].data)[trial] = nearest;
    }
    free(masses);
    Py_RETURN_NONE;
}

/* `_blend`: prior, the fields of `Neighbourhood`, accuracy_m, prior_weight (negative for none) usual_weight. */
KERNEL(blend, "d ddd d nn")
{
    long trials = a[0].shape[0], beams = a[0].shape[1];
    PyObject *result = new_array('d', trials, beams);
    for (long trial = 0; result && trial < trials; trial++) {
        const double *given = (const double *)a[0].data + trial * beams, *near = (const double *)a[1].data + trial * beams;
        double *chances = (double *)DATA(result) + trial * beams, total = 0, news = 0, weight = a[5].number, doubt = 0;
        EACH(beam, beams) total += given[beam];
        EACH(beam, beams) chances[beam] = given[beam] / total;
        if (weight < 0) {
            double trust = ((const double *)a[2].data)[trial], accuracy = ((const double *)a[4].data)[trial];
            double usual = a[6].number * (1 - ((const double *)a[3].data)[trial]), blurred = accuracy * accuracy;
            EACH(beam, beams) news += MAX(chances[beam] - SURPRISE * near[beam], 0);
            weight = MAX(usual + (0.95 - usual) * MIN(2 * news, 1), 0.98 * blurred / (blurred + BLUR_M * BLUR_M));
            doubt = (1 - trust) * (1 - trust) / 2;
        }
        EACH(beam, beams) chances[beam] = (1 - doubt) * (weight * chances[beam] + (1 - weight) * near[beam]) + doubt / beams;
    }
    return result;
}

/* chances, width. Returns the likeliest beams of each row, and their chances. */
KERNEL(likeliest, "d n")
{
    long trials = a[0].shape[0], beams = a[0].shape[1], width = MIN(a[1].number, beams), order[width];
    PyObject *first = new_array('q', trials, width), *theirs = new_array('d', trials, width);
    for (long trial = 0; first && theirs && trial < trials; trial++) {
        const double *chances = (const double *)a[0].data + trial * beams;
        leading(chances, beams, width, order);
        EACH(place, width) {
            ((int64_t *)DATA(first))[trial * width + place] = order[place];
            ((double *)DATA(theirs))[trial * width + place] = chances[order[place]];
        }
    }
    return Py_BuildValue("NN", first, theirs);
}

/* prototypes starts cumulative, beams in play, the group and the quantile of each draw; gains. */
KERNEL(draw_gains, "bqq q qd H")
{
    const int64_t *starts = a[1].data, *groups = a[4].data;
    const double *quantiles = a[5].data;
    long width = a[6].shape[1], hypotheses = a[6].shape[2];
    EACH(trial, a[6].shape[0]) {
        const int64_t *cumulative = (const int64_t *)a[2].data + trial * a[2].shape[1];
        const int64_t *beams = (const int64_t *)a[3].data + trial * width;
        uint16_t *gains = (uint16_t *)a[6].data + trial * width * hypotheses;
        const uint8_t *drawn[DRAWS * hypotheses];
        EACH(draw, DRAWS * hypotheses) {
            long beam = beams[groups[draw]], at = starts[beam], size = starts[beam + 1] - at;
            int64_t low = cumulative[at], wanted = low + (int64_t)((cumulative[at + size] - low) * quantiles[draw]);
            while (size > 1) {
                long half = size / 2;
                at += cumulative[at + half] <= wanted ? half : 0;
                size -= half;
            }
            drawn[draw] = (const uint8_t *)a[0].data + at * a[0].shape[1];
        }
        EACH(hypothesis, hypotheses) EACH(place, width) {
            uint32_t total = 0;
            EACH(draw, DRAWS) total += drawn[draw * hypotheses + hypothesis][beams[place]];
            gains[place * hypotheses + hypothesis] = total * total / (DRAWS * DRAWS);
        }
    }
    Py_RETURN_NONE;
}

MODULE(EXPORT(near), EXPORT(blend), EXPORT(likeliest), EXPORT(draw_gains))
