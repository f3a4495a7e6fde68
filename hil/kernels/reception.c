/* The twin of `receive_shared`, for pilots of one sample. */

/* numpy's pairwise sum of `count` doubles, which are `parts` numbers side by side: 1 if real, 2 if complex. */
static void pairwise(const double *values, long count, int parts, double *sums)
{
    if (count > 128) {
        long half = count / 2 - count / 2 % 8;
        double rest[2];
        pairwise(values, half, parts, sums);
        pairwise(values + half, count - half, parts, rest);
        EACH(part, parts) sums[part] += rest[part];
        return;
    }
    double lanes[8] = {0};
    long whole = count - count % 8;
    for (long first = 0; first < whole; first += 8)
        EACH(lane, 8) lanes[lane] += values[first + lane];
    if (parts == 1)
        sums[0] = ((lanes[0] + lanes[1]) + (lanes[2] + lanes[3])) + ((lanes[4] + lanes[5]) + (lanes[6] + lanes[7]));
    else
        EACH(part, 2) sums[part] = (lanes[part] + lanes[2 + part]) + (lanes[4 + part] + lanes[6 + part]);
    for (long index = whole; index < count; index++)
        sums[index & (parts - 1)] += values[index];
}

/* The mean of x[n] (-j)^n, which takes the pilot tone at a quarter of the sample rate to 0 Hz. Overwrites x. */
static void average(double (*samples)[2], long count, double *mean)
{
    EACH(index, count) {
        double real = samples[index][index & 1], imag = samples[index][~index & 1];
        samples[index][0] = index & 2 ? -real : real;
        samples[index][1] = (index + 1) & 2 ? -imag : imag;
    }
    pairwise(samples[1], 2 * (count - 1), 2, mean);
    EACH(part, 2) mean[part] = (samples[0][part] + mean[part]) * (1.0 / count);
}

/* Takes the DC offset, which is the mean of the last `silent` samples, off the capture, and averages each slot.
 * Returns the noise power sum |x|^2 / (silent - 1) of that silence, or 0 for a capture that may be damaged. */
KERNEL double receive(const float *samples, long length, const int64_t *starts, const int64_t *counts, long slots,
                      long silent, float clip_level, double *restrict capture, double *averages)
{
    int sound = 1;
    EACH(index, 2 * length) sound &= fabsf(samples[index]) < clip_level;
    EACH(slot, slots) sound &= !OUTSIDE(starts[slot], length) && !OUTSIDE(counts[slot] - 1, length - starts[slot]);
    if (!sound)
        return 0;
    double *silence = capture + 2 * (length - silent), offset[2], energy;
    EACH(index, 2 * length) capture[index] = samples[index];
    pairwise(silence, 2 * silent, 2, offset);
    EACH(part, 2) offset[part] /= silent;
    EACH(index, length) EACH(part, 2) capture[2 * index + part] -= offset[part];
    EACH(index, 2 * silent) silence[index] *= silence[index];
    pairwise(silence, 2 * silent, 1, &energy);
    EACH(slot, slots) average((double(*)[2])capture + starts[slot], counts[slot], averages + 2 * slot);
    return energy / (silent - 1);
}
