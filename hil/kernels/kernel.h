/* Makes a Python module of plain C functions on numpy arrays.
 *
 * A kernel gives the bits of its numpy twin. So it uses + - * / and sqrt alone, in the twin's precision and
 * order. Only sums of whole numbers, which are exact, may be taken in another order.
 */
#include <Python.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16
#error "Excess precision would change the results."
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define EACH(index, count) for (long index = 0; index < (count); index++)

/* An array in C order, or a number. */
typedef struct {
    void *data;
    long shape[4];
    double number;
} Argument;

enum { MOST_ARGUMENTS = 24 };

/* `types` has a letter for each argument, and spaces for the eye:
 *   n a number    d float64    f float32    z complex128    c complex64
 *   q int64       i int32      s int16      h uint16        b uint8
 * A capital letter is an array that the kernel writes to. The caller answers for the shapes.
 */
static int has_type(const Py_buffer *view, char letter)
{
    const char *format = view->format + (view->format[0] == '=' || view->format[0] == '@');
    switch (letter) {
    case 'z': return !strcmp(format, "Zd");
    case 'c': return !strcmp(format, "Zf");
    case 'q': return view->itemsize == 8 && (format[0] == 'l' || format[0] == 'q');
    case 's': return format[0] == 'h';
    case 'h': return format[0] == 'H';
    case 'b': return format[0] == 'B';
    default: return format[0] == letter;
    }
}

static PyObject *call(int (*kernel)(const Argument *), const char *types, PyObject *const *given, long count)
{
    Py_buffer views[MOST_ARGUMENTS];
    Argument arguments[MOST_ARGUMENTS];
    long held = 0, index = 0;
    for (; *types && !PyErr_Occurred(); types++) {
        if (*types == ' ')
            continue;
        if (index == count)
            break;
        Argument *argument = &arguments[index];
        PyObject *value = given[index++];
        if (*types == 'n') {
            argument->number = PyFloat_AsDouble(value);
            continue;
        }
        Py_buffer *view = &views[held];
        if (PyObject_GetBuffer(value, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (*types < 'a' ? PyBUF_WRITABLE : 0)))
            break;
        held++;
        if (view->ndim > 4 || !has_type(view, *types | ' '))
            PyErr_Format(PyExc_TypeError, "argument %ld has format %s, not %c", index, view->format, *types);
        argument->data = view->buf;
        EACH(axis, 4) argument->shape[axis] = axis < view->ndim ? view->shape[axis] : 1;
    }
    if (!PyErr_Occurred() && (*types || index < count))
        PyErr_SetString(PyExc_TypeError, "wrong number of arguments");
    if (!PyErr_Occurred() && kernel(arguments))
        PyErr_NoMemory();
    while (held)
        PyBuffer_Release(&views[--held]);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* Opens the definition of a kernel, whose arguments are `a`. It returns 0, or 1 if memory ran out. */
#define KERNEL(name, types)                                                                     \
    static int name(const Argument *a);                                                         \
    static PyObject *call_##name(PyObject *module, PyObject *const *given, Py_ssize_t count)    \
    {                                                                                           \
        return call(name, types, given, count);                                                 \
    }                                                                                           \
    static int name(const Argument *a)

#define EXPORT(name) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL}

#define MODULE(...)                                                                             \
    static PyMethodDef methods[] = {__VA_ARGS__, {NULL}};                                       \
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "kernels", NULL, -1, methods};      \
    PyMODINIT_FUNC PyInit_kernels(void) { return PyModule_Create(&definition); }
