/* Twins of the UE's work on a capture: `receive_shared` for pilots of one sample, and `against_noise`. */
#include "kernel.h"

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

/* A slot's samples, turned back by a quarter more each, in place. Then their mean. */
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

/* samples, the start and the count of each slot, samples of silence, clip level.
 * Returns the averages and the noise power, or None for a capture that may be damaged. */
KERNEL(receive_shared, "c qq n n")
{
    const float *samples = a[0].data, clip_level = a[4].number;
    const int64_t *starts = a[1].data, *counts = a[2].data;
    long size = 2 * a[0].shape[0], slots = a[1].shape[0], silent = a[3].number;
    int sound = 1;
    EACH(index, size) sound &= fabsf(samples[index]) < clip_level;
    if (!sound)
        Py_RETURN_NONE;
    double *capture = PyMem_Malloc(size * sizeof *capture), offset[2], energy;
    if (!capture)
        return PyErr_NoMemory();
    double *silence = capture + size - 2 * silent;
    EACH(index, size) capture[index] = samples[index];
    pairwise(silence, 2 * silent, 2, offset);
    EACH(part, 2) offset[part] /= silent;
    EACH(index, size / 2) EACH(part, 2) capture[2 * index + part] -= offset[part];
    EACH(index, 2 * silent) silence[index] *= silence[index];
    pairwise(silence, 2 * silent, 1, &energy);
    PyObject *averages = energy ? new_array('z', slots, 1) : NULL;
    if (averages)
        EACH(slot, slots) average((double(*)[2])capture + starts[slot], counts[slot], (double *)DATA(averages) + 2 * slot);
    PyMem_Free(capture);
    return energy ? Py_BuildValue("Nd", averages, energy / (silent - 1)) : Py_NewRef(Py_None);
}

/* averages, noise power. Returns the scaled averages and the strongest slot. */
KERNEL(against_noise, "z n")
{
    long slots = a[0].shape[0], subcarriers = a[0].shape[1], strongest = 0;
    PyObject *scaled = new_array('z', slots, subcarriers);
    if (!scaled)
        return NULL;
    double amplitude = sqrt(a[1].number), *parts = DATA(scaled), most = -1;
    EACH(index, 2 * slots * subcarriers) parts[index] = ((const double *)a[0].data)[index] / amplitude;
    EACH(slot, slots) {
        double power = 0;
        for (long index = 0; index < subcarriers; index++, parts += 2)
            power += parts[0] * parts[0] + parts[1] * parts[1];
        if (power > most)
            most = power, strongest = slot;
    }
    return Py_BuildValue("Nl", scaled, strongest);
}

MODULE(EXPORT(receive_shared), EXPORT(against_noise))
