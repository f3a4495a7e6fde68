/* Shared by the kernels. _compiled.pyx includes them all, and checks every shape and size before a call.
 *
 * A kernel gives the bits of its numpy twin. So it uses + - * / and sqrt alone, in the twin's precision and
 * order. Only sums of whole numbers, which are exact, may be taken in another order.
 * A kernel that returns an int checks some values as it meets them, and returns 0 to leave the work to numpy.
 */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "constants.h" /* written from constants.py by the build */

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) \
    || (FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16)
#error "These floating-point options would change the results."
#endif
_Static_assert(sizeof 0.1 == 8 && sizeof(long) == 8, "The kernels need 64-bit literals and longs.");

/* KERNEL compiles a function for AVX-512, for AVX2 and for any x86-64; the dynamic loader picks by the CPU.
 * FUSED is for sums of products of whole numbers, which are exact whether or not the two steps are fused. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__SANITIZE_ADDRESS__)
#define KERNEL static __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"), flatten))
#elif defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 6 && !defined(__SANITIZE_ADDRESS__)
#define KERNEL static __attribute__((target_clones("avx2", "default"), flatten))
#else
#define KERNEL static
#endif
#ifdef __clang__
#define FUSED
#else
#define FUSED __attribute__((optimize("fp-contract=fast"), noinline))
#endif

/* Both give b if either is NaN, so that a NaN clamps to a valid index. */
#undef MIN
#undef MAX
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define EACH(index, count) for (long index = 0; index < (count); index++)
#define OUTSIDE(index, count) ((uint64_t)(index) >= (uint64_t)(count))

/* The first `wanted` <= `count` of a stable sort by falling value. */
static inline void leading(const double *values, long count, long wanted, long *order)
{
    long held = 0;
    EACH(index, count) {
        long at = held;
        for (; at && values[order[at - 1]] < values[index]; at--)
            if (at < wanted)
                order[at] = order[at - 1];
        if (at < wanted)
            order[at] = index;
        held += held < wanted;
    }
}

/* `maths.log`: for x = 2^e n (1 + r), with n a node of the table, ln x = e ln 2 + ln n + r - r^2/2 + r^3/3 - r^4/4. */
static inline double exact_log(const double *table, double x)
{
    int exponent;
    double scaled = frexp(x, &exponent) * TABLE_STEPS, nearest = rint(scaled), r = (scaled - nearest) / nearest;
    double node = table[(long)MIN(MAX(nearest, 0), TABLE_STEPS)];
    return (exponent * LN2 + node) + r * (1 - r * (0.5 - r * (1.0 / 3 - r / 4)));
}
