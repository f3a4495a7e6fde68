/* Makes a Python module of plain C functions on numpy arrays.
 *
 * A kernel gives the bits of its numpy twin. So it uses + - * / and sqrt alone, in the twin's precision and
 * order. Only sums of whole numbers, which are exact, may be taken in another order.
 */
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <Python.h>
#include <float.h>
#include <math.h>
#include <numpy/ndarrayobject.h>
#include <stdint.h>
#include <string.h>

#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "Excess precision would change the results."
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define EACH(index, count) for (long index = 0; index < (count); index++)
#define DATA(array) PyArray_DATA((PyArrayObject *)(array))

/* An array in C order, or a number. */
typedef struct {
    void *data;
    long shape[4];
    double number;
} Argument;

enum { MOST_ARGUMENTS = 24 };

/* A kernel's `types` has a letter for each argument, and spaces for the eye:
 *   n a number    d float64    f float32    z complex128    c complex64
 *   q int64       i int32      s int16      h uint16        b uint8
 * A capital letter is an array that the kernel writes to. The caller answers for the shapes.
 * An array that is only read is copied if its order or a narrower type calls for that. In its place, b also
 * takes bytes, and d and q take a tuple or a list of numbers.
 */
static int type_of(char letter)
{
    switch (letter | ' ') {
    case 'd': return NPY_FLOAT64;
    case 'f': return NPY_FLOAT32;
    case 'z': return NPY_COMPLEX128;
    case 'c': return NPY_COMPLEX64;
    case 'q': return NPY_INT64;
    case 'i': return NPY_INT32;
    case 's': return NPY_INT16;
    case 'h': return NPY_UINT16;
    default: return NPY_UINT8;
    }
}

static int fits(PyObject *value, char letter)
{
    PyArrayObject *array = (PyArrayObject *)value;
    return PyArray_Check(value) && PyArray_TYPE(array) == type_of(letter)
        && (letter < 'a' ? PyArray_ISCARRAY(array) : PyArray_ISCARRAY_RO(array));
}

/* What `np.array` would do, in a fraction of its time. */
static PyObject *copy_of_numbers(PyObject *numbers, char letter)
{
    npy_intp count = PySequence_Fast_GET_SIZE(numbers);
    PyObject *copy = PyArray_SimpleNew(1, &count, type_of(letter));
    for (long index = 0; copy && index < count; index++) {
        PyObject *number = PySequence_Fast_GET_ITEM(numbers, index);
        if (letter == 'd')
            ((double *)DATA(copy))[index] = PyFloat_AsDouble(number);
        else
            ((int64_t *)DATA(copy))[index] = PyLong_AsLongLong(number);
    }
    return copy;
}

/* Returns the copy that had to be made, if any. A failure sets Python's error. */
static PyObject *take(PyObject *value, char letter, Argument *argument)
{
    PyObject *copy = NULL;
    EACH(axis, 4) argument->shape[axis] = 1;
    if (letter == 'n') {
        argument->number = PyFloat_AsDouble(value);
        return NULL;
    }
    if (letter == 'b' && PyBytes_Check(value)) {
        argument->data = PyBytes_AS_STRING(value), argument->shape[0] = PyBytes_GET_SIZE(value);
        return NULL;
    }
    if ((letter == 'd' || letter == 'q') && (PyTuple_Check(value) || PyList_Check(value)))
        value = copy = copy_of_numbers(value, letter);
    else if (letter >= 'a' && PyArray_Check(value) && !fits(value, letter))
        value = copy = PyArray_FROM_OTF(value, type_of(letter), NPY_ARRAY_IN_ARRAY);
    else if (!fits(value, letter))
        return PyErr_Format(PyExc_TypeError, "an argument is no array of type %c", letter);
    if (value) {
        PyArrayObject *array = (PyArrayObject *)value;
        argument->data = PyArray_DATA(array);
        EACH(axis, MIN(PyArray_NDIM(array), 4)) argument->shape[axis] = PyArray_DIM(array, axis);
    }
    return copy;
}

static PyObject *call(PyObject *(*kernel)(const Argument *), const char *types, PyObject *const *given, long count)
{
    Argument arguments[MOST_ARGUMENTS];
    PyObject *copies[MOST_ARGUMENTS];
    long index = 0;
    for (; *types && index < count && !PyErr_Occurred(); types++) {
        if (*types != ' ') {
            copies[index] = take(given[index], *types, &arguments[index]);
            index++;
        }
    }
    if (!PyErr_Occurred() && (*types || index < count))
        PyErr_SetString(PyExc_TypeError, "wrong number of arguments");
    PyObject *result = PyErr_Occurred() ? NULL : kernel(arguments);
    while (index--)
        Py_XDECREF(copies[index]);
    return result;
}

/* For results: an array with one or two axes (`rows` is -1 for one), and a tuple of integers. NULL is an error. */
static inline PyObject *new_array(char letter, long rows, long columns)
{
    npy_intp shape[] = {rows, columns};
    return PyArray_SimpleNew(rows < 0 ? 1 : 2, shape + (rows < 0), type_of(letter));
}

static inline PyObject *new_tuple(const long *values, long count)
{
    PyObject *tuple = PyTuple_New(count);
    for (long index = 0; tuple && index < count; index++) {
        PyObject *value = PyLong_FromLong(values[index]);
        if (value)
            PyTuple_SET_ITEM(tuple, index, value);
        else
            Py_CLEAR(tuple);
    }
    return tuple;
}

/* The first `wanted` of a stable sort by falling value. */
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

/* `maths.log`, given its table. */
static inline double exact_log(const double *table, double x)
{
    int exponent;
    double scaled = frexp(x, &exponent) * 2048, nearest = rint(scaled), r = (scaled - nearest) / nearest;
    return (exponent * 0.6931471805599453 + table[(long)nearest]) + r * (1 - r * (0.5 - r * (1.0 / 3 - r / 4)));
}

/* Opens the definition of a kernel, whose arguments are `a`. */
#define KERNEL(name, types)                                                                     \
    static PyObject *name(const Argument *a);                                                   \
    static PyObject *call_##name(PyObject *module, PyObject *const *given, Py_ssize_t count)    \
    {                                                                                           \
        return call(name, types, given, count);                                                 \
    }                                                                                           \
    static PyObject *name(const Argument *a)

#define EXPORT(name) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL}

#define MODULE(...)                                                                             \
    static PyMethodDef methods[] = {__VA_ARGS__, {NULL}};                                       \
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "kernels", NULL, -1, methods};      \
    PyMODINIT_FUNC PyInit_kernels(void) { return _import_array() < 0 ? NULL : PyModule_Create(&definition); }
