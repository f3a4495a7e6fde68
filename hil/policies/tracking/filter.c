/* Twins of the numpy code in gps_error.py, particles.py and evidence.py. */
#include "kernel.h"

/* errors chance slope, distance kept walk spread jumping jump; moved. */
KERNEL(drift, "ddd nnnnnn D")
{
    long count = a[0].shape[1];
    const double *errors = a[0].data, *slope = a[2].data;
    double *moved = a[9].data;
    EACH(particle, count) {
        const double *chance = (const double *)a[1].data + 5 * particle;
        double pace = moved[4 * count + particle] = errors[4 * count + particle];
        double step = chance[4] < a[7].number ? a[8].number : pace * a[5].number;
        EACH(axis, 2) {
            long at = axis * count + particle;
            double steady = errors[at] + errors[at + 2 * count] * a[3].number + chance[axis] * step;
            moved[at] = pace < 0 ? chance[axis] * a[6].number : steady;
            moved[at + 2 * count] =
                errors[at + 2 * count] * a[4].number + (chance[2] * slope[axis] + chance[3] * slope[2 + axis]);
        }
    }
    Py_RETURN_NONE;
}

/* offsets x y, metric corner cell raster; cells. */
KERNEL(cells, "dnn ddnq Q")
{
    long count = a[0].shape[1];
    const double *offsets = a[0].data, *metric = a[3].data, *corner = a[4].data;
    EACH(particle, count) {
        double x = a[1].number - offsets[particle], y = a[2].number - offsets[count + particle];
        int64_t cell = 0;
        EACH(axis, 2) {
            double point = (x * metric[axis] + y * metric[2 + axis] - corner[axis]) / a[5].number;
            cell = cell * a[6].shape[1] + (int64_t)MIN(MAX(point, 0), a[6].shape[axis] - 1);
        }
        ((int64_t *)a[7].data)[particle] = cell;
    }
    Py_RETURN_NONE;
}

/* successors members moves labels starts sample_of, uniforms advancing wandering; states. */
KERNEL(follow, "qqqqqq dnn Q")
{
    const int64_t *successors = a[0].data, *members = a[1].data, *moves = a[2].data, *labels = a[3].data;
    const int64_t *starts = a[4].data, *sample_of = a[5].data;
    int64_t *profiles = a[9].data, *samples = profiles + a[9].shape[1];
    EACH(particle, a[9].shape[1]) {
        double pick = ((const double *)a[6].data)[3 * particle + 1], way = ((const double *)a[6].data)[3 * particle + 2];
        if (!(way < a[7].number))
            continue;
        if (samples[particle] < 0 || way < a[8].number) {
            long column = (long)(pick * a[2].shape[1]), beam = moves[labels[profiles[particle]] * a[2].shape[1] + column];
            double within = pick * a[2].shape[1] - column;
            profiles[particle] = starts[beam] + (int64_t)(within * (starts[beam + 1] - starts[beam]));
            samples[particle] = sample_of[profiles[particle]];
        } else {
            samples[particle] = successors[samples[particle] * a[0].shape[1] + (long)(pick * a[0].shape[1])];
            profiles[particle] = members[samples[particle]];
        }
    }
    Py_RETURN_NONE;
}

/* nearest blocked_share around members followed, cells uniforms turnover relocating; states. */
KERNEL(relocate, "qdqqn qdnn Q")
{
    long count = a[9].shape[1], around = a[2].shape[2];
    int64_t *states = a[9].data;
    double turnover = a[7].number;
    EACH(particle, count) {
        const double *uniforms = (const double *)a[6].data + 3 * particle;
        long nearest = ((const int64_t *)a[0].data)[((const int64_t *)a[5].data)[particle]];
        double share = ((const double *)a[1].data)[nearest];
        int off = states[2 * count + particle] == 1;
        int blocked = off ? uniforms[0] >= turnover : uniforms[0] < MIN(turnover / (1 - share), 1) * share;
        if (!(blocked && off) || uniforms[0] >= 1 - a[8].number) {
            long found = ((const int64_t *)a[2].data)[(2 * nearest + blocked) * around + (long)(uniforms[1] * around)];
            states[particle] = ((const int64_t *)a[3].data)[found];
            states[count + particle] = a[4].number ? found : -1;
        }
        states[2 * count + particle] = blocked;
    }
    Py_RETURN_NONE;
}

/* weights phase usual_profiles sample_of, errors states; errors states. */
KERNEL(resample, "dnqq dq DQ")
{
    const double *weights = a[0].data;
    long count = a[4].shape[1], pick = 0;
    int64_t *states = a[7].data;
    double whole = 0, total = weights[0];
    EACH(index, a[0].shape[0]) whole += weights[index];
    EACH(particle, count) {
        double mark = (particle + a[1].number) * (whole / count);
        while (total < mark && pick < a[0].shape[0] - 1)
            total += weights[++pick];
        long from = pick < count ? pick : particle * 389 % count;
        EACH(row, 5) ((double *)a[6].data)[row * count + particle] = ((const double *)a[4].data)[row * count + from];
        EACH(row, 3) states[row * count + particle] = ((const int64_t *)a[5].data)[row * count + from];
        if (pick >= count) {
            states[particle] = ((const int64_t *)a[2].data)[pick - count];
            states[count + particle] = ((const int64_t *)a[3].data)[states[particle]];
            states[2 * count + particle] = 1;
        }
    }
    Py_RETURN_NONE;
}

/* table weights by_beam, beams scales roots, factors costs share levels, profiles chances; likelihoods by_level. */
KERNEL(weigh, "ddb qdd ddnd qd DD")
{
    const double *table = a[0].data, *scales = a[4].data, *roots = a[5].data, *factors = a[6].data;
    const double *costs = a[7].data, *levels = a[9].data, *chances = a[11].data;
    long count = a[10].shape[0], size = a[6].shape[0];
    double *scores = calloc(count * size, sizeof *scores), *likelihoods = a[12].data, *by_level = a[13].data;
    double most = -INFINITY, last = a[0].shape[0] - 1;
    if (!scores)
        return PyErr_NoMemory();
    EACH(index, count) {
        double *own = scores + index * size, energy = 0;
        const uint8_t *column = (const uint8_t *)a[2].data + ((const int64_t *)a[10].data)[index];
        EACH(slot, a[3].shape[0]) {
            double amplitude = column[((const int64_t *)a[3].data)[slot] * a[2].shape[1]] * scales[slot];
            energy += amplitude * amplitude;
            EACH(level, size) own[level] += table[(int)MIN(amplitude * roots[slot] * factors[level], last)];
        }
        EACH(level, size) {
            own[level] = (own[level] - energy * costs[level]) * a[8].number;
            most = MAX(most, own[level]);
        }
    }
    EACH(level, size) by_level[level] = 0;
    EACH(index, count) {
        likelihoods[index] = 0;
        EACH(level, size) {
            double joint = ((const double *)a[1].data)[(int)MIN(most - scores[index * size + level], a[1].shape[0] - 1)];
            by_level[level] += joint * chances[index];
            likelihoods[index] += joint * levels[level];
        }
    }
    free(scores);
    Py_RETURN_NONE;
}

MODULE(EXPORT(drift), EXPORT(cells), EXPORT(follow), EXPORT(relocate), EXPORT(resample), EXPORT(weigh))
