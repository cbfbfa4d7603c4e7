/* This module decodes stretches and adds them up, without the interpreter lock.
 *
 * stretch.py defines the arithmetic, and this must equal it to the bit: hence -ffp-contract=off.
 * Each step runs over a block that stays in the first cache, in a loop that compilers vectorise.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include <errno.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) for (Py_ssize_t i = 0; i < (count); i++)

/* BLOCK values fit the first cache and CACHED values the second. A cache line has LINE bytes. */
enum { BLOCK = 512, LINE = 64, CACHED = 1 << 15, IS_BIG = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ };
/* These index the arrays that a job borrows from Python. KEEP receives the decoded values. */
enum { DATA, PICKS, CLASSES, FACTORS, PATCH_PLACES, PATCH_VALUES, WEIGHTS, KEEP, VIEWS };
/* A status says that a step succeeded, that a read failed, or that an index left its array. */
enum { DONE, UNREADABLE, OUTSIDE };

/* A job is one stretch of one state, with its weight. Its values go into the sum from `place` on.
 * `done` counts the values added so far, `low` and `high` are the valid range, and `descriptor` is
 * -1 unless the bytes are still in a file. */
typedef struct {
    Py_buffer view[VIEWS];
    Py_ssize_t size, place, missing_count, done, patches_done;
    long long first_bit, file_offset;
    int descriptor, kind, bits, big_endian, shuffled;
    double scale, offset, low, high, weight, *missing;
} Job;

/* Gives the number of items of `type` in one of a job's arrays, which is 0 if it is absent. */
#define COUNT(job, which, type) ((job)->view[which].len / (Py_ssize_t)sizeof(type))

/* ---- Bytes to numbers ---- */

/* CASE is the branch of `convert` for one C type. Its label, kind * bits + kind, is a number
 * that differs for every pair of a kind and a width. */
#define SAME(word) (word)
#define CONVERT(type, word_type, swap)                                                             \
    EACH(i, count) {                                                                               \
        word_type word;                                                                            \
        type number;                                                                               \
        memcpy(&word, bytes + i * sizeof word, sizeof word);                                       \
        word = swap(word);                                                                         \
        memcpy(&number, &word, sizeof word);                                                       \
        out[i] = (double)number;                                                                   \
    }
#define CASE(kind, type, bits)                                                                     \
    case kind * bits + kind:                                                                       \
        if (is_swapped) CONVERT(type, uint##bits##_t, __builtin_bswap##bits)                       \
        else CONVERT(type, uint##bits##_t, SAME)                                                   \
        break;
#define __builtin_bswap8 SAME

/* Converts `count` numbers of a C type, in either byte order, to doubles. */
INLINE void convert(const Job *job, const uint8_t *restrict bytes, Py_ssize_t count,
                    double *restrict out) {
    int is_swapped = job->big_endian != IS_BIG;
    switch (job->kind * job->bits + job->kind) {
        CASE('f', float, 32) CASE('f', double, 64)
        CASE('i', int8_t, 8) CASE('i', int16_t, 16) CASE('i', int32_t, 32) CASE('i', int64_t, 64)
        CASE('u', uint8_t, 8) CASE('u', uint16_t, 16) CASE('u', uint32_t, 32) CASE('u', uint64_t, 64)
    }
}

/* Brings the bytes of picked or shuffled numbers together in `out`. Each caller passes a constant
 * `width`, in bytes, so that the compiler makes a loop for that width. */
INLINE void collect(const Job *job, int width, Py_ssize_t first, const int32_t *picks,
                    Py_ssize_t count, uint8_t *restrict out) {
    const uint8_t *restrict data = job->view[DATA].buf;
    Py_ssize_t plane = job->view[DATA].len / width;
    if (picks)
        EACH(i, count) memcpy(out + i * width, data + (first + picks[i]) * width, width);
    else
        EACH(i, count) EACH(byte, width) out[i * width + byte] = data[byte * plane + first + i];
}

/* Returns eight bytes at any address as a big-endian integer. */
INLINE uint64_t word_at(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, 8);
    return IS_BIG ? word : __builtin_bswap64(word);
}

/* Unpacks unsigned integers of any width, which lie between the bits `first` and `end`. Those far
 * from the end of the data take one load each, of four bytes or of eight. The rest are first
 * copied, so that no load reads past the end. */
INLINE void unpack(const Job *job, long long first, const int32_t *picks, Py_ssize_t count,
                   long long end, double *restrict out) {
    const uint8_t *data = job->view[DATA].buf;
    long long bits = job->bits, length = job->view[DATA].len;
    if (bits <= 25 && end / 8 + 8 <= length && length < 1 << 28) {
        /* Only the loads stay scalar, so they have a loop of their own. */
        uint32_t starts[BLOCK], words[BLOCK], width = bits, origin = first;
        EACH(i, count) starts[i] = origin + (picks ? (uint32_t)picks[i] : (uint32_t)i) * width;
#pragma GCC unroll 4
        EACH(i, count) memcpy(&words[i], data + starts[i] / 8, 4);
        EACH(i, count) {
            uint32_t word = IS_BIG ? words[i] : __builtin_bswap32(words[i]);
            out[i] = (int32_t)(word << starts[i] % 8 >> (32 - width));
        }
        return;
    }
    if (bits <= 57 && end / 8 + 8 <= length) {
        EACH(i, count) {
            uint64_t bit = first + (picks ? picks[i] : i) * bits;
            out[i] = (double)(int64_t)(word_at(data + bit / 8) << bit % 8 >> (64 - bits));
        }
        return;
    }
    EACH(i, count) {
        long long bit = first + (picks ? picks[i] : i) * bits, left = length - bit / 8;
        uint8_t bytes[9] = {0};
        memcpy(bytes, data + bit / 8, left < 9 ? left : 9);
        out[i] = (double)((word_at(bytes) << bit % 8 | bytes[8] >> (8 - bit % 8)) >> (64 - bits));
    }
}

/* Finds the least and the greatest of the indices, so that one check covers them all. */
INLINE void extremes(const int32_t *indices, Py_ssize_t count, int32_t *least, int32_t *most) {
    int32_t low = INT32_MAX, high = INT32_MIN;
    EACH(i, count) {
        low = indices[i] < low ? indices[i] : low;
        high = indices[i] > high ? indices[i] : high;
    }
    *least = low, *most = high;
}

/* Returns whether the job's numbers have the width of a C type, and are aligned to it. */
INLINE int is_whole_bytes(const Job *job) {
    int bits = job->bits;
    return (bits == 8 || bits == 16 || bits == 32 || bits == 64) && job->first_bit % bits == 0;
}

/* Returns whether each pick is one more than the last, in a loop that has no branch. */
INLINE int are_consecutive(const int32_t *picks, Py_ssize_t count) {
    uint32_t stray = 0;
    for (uint32_t i = 0; i < count; i++) stray |= (picks[i] - i) ^ picks[0];
    return !stray;
}

/* Finds a block's numbers in the job's data, and returns a status. If they are of a C type, `bytes`
 * is pointed at them, side by side. Otherwise they are unpacked straight into `out`. */
INLINE int numbers_in_memory(const Job *job, Py_ssize_t start, Py_ssize_t count, uint8_t *buffer,
                             const uint8_t **bytes, double *out) {
    if (!job->bits) {
        EACH(i, count) out[i] = 0;
        return DONE;
    }
    const int32_t *picks = job->view[PICKS].obj ? (int32_t *)job->view[PICKS].buf + start : NULL;
    int32_t least = 0, most = (int32_t)count - 1;
    if (picks && are_consecutive(picks, count)) start = picks[0], picks = NULL;
    if (picks) extremes(picks, count, &least, &most);
    long long bits = job->bits, first = job->first_bit + (picks ? 0 : start * bits);
    long long end = first + (most + 1LL) * bits;
    if (first + least * bits < 0 || end > 8LL * job->view[DATA].len) return OUTSIDE;
    if (!is_whole_bytes(job)) {
        unpack(job, first, picks, count, end, out);
    } else if (picks || job->shuffled) {
        if (bits == 8) collect(job, 1, first / 8, picks, count, buffer);
        if (bits == 16) collect(job, 2, first / 16, picks, count, buffer);
        if (bits == 32) collect(job, 4, first / 32, picks, count, buffer);
        if (bits == 64) collect(job, 8, first / 64, picks, count, buffer);
        *bytes = buffer;
    } else {
        *bytes = (uint8_t *)job->view[DATA].buf + first / 8;
    }
    return DONE;
}

/* Reads `count` numbers from the job's file into `buffer`, and returns a status. */
INLINE int read_numbers(const Job *job, Py_ssize_t start, Py_ssize_t count, uint8_t *buffer) {
    Py_ssize_t width = job->bits / 8, wanted = count * width;
    for (Py_ssize_t done = 0, more; done < wanted; done += more > 0 ? more : 0) {
        more = pread(job->descriptor, buffer + done, wanted - done, job->file_offset + start * width + done);
        if (!more || (more < 0 && errno != EINTR)) return UNREADABLE;
    }
    return DONE;
}

/* ---- Numbers to values, and values to the sum ---- */

/* Turns a block's numbers into physical values in place: it marks the missing ones, scales, and
 * patches. `patch` counts the patches applied so far. Returns a status. */
INLINE int to_values(const Job *job, Py_ssize_t start, Py_ssize_t count, Py_ssize_t *patch,
                     double *restrict values) {
    EACH(k, job->missing_count) {
        double mark = job->missing[k];
        EACH(i, count) values[i] = values[i] == mark ? (double)NAN : values[i];
    }
    double scale = job->scale, offset = job->offset;
    if (scale != 1 || offset != 0) EACH(i, count) values[i] = values[i] * scale + offset;
    if (job->view[FACTORS].obj) {
        const int32_t *classes = (int32_t *)job->view[CLASSES].buf + start;
        const double *restrict factors = job->view[FACTORS].buf;
        int32_t least, most;
        extremes(classes, count, &least, &most);
        if (least < 0 || most >= COUNT(job, FACTORS, double)) return OUTSIDE;
        EACH(i, count) values[i] *= factors[classes[i]];
    }
    const int32_t *places = job->view[PATCH_PLACES].buf;
    for (; *patch < COUNT(job, PATCH_PLACES, int32_t) && places[*patch] < start + count; ++*patch) {
        if (places[*patch] < start) return OUTSIDE;
        values[places[*patch] - start] = ((double *)job->view[PATCH_VALUES].buf)[*patch];
    }
    return DONE;
}

/* Adds weighted values to the sum from `place` on. A row of weights repeats along the sum. */
INLINE void add_block(const Job *job, Py_ssize_t place, Py_ssize_t count,
                      const double *restrict values, double *restrict total) {
    Py_ssize_t period = COUNT(job, WEIGHTS, double);
    double weight = job->weight;
    if (!period) EACH(i, count) total[place + i] += weight * values[i];
    for (Py_ssize_t done = 0, run; period && done < count; done += run) {
        Py_ssize_t phase = (place + done) % period;
        const double *restrict weights = (double *)job->view[WEIGHTS].buf + phase;
        run = count - done < period - phase ? count - done : period - phase;
        EACH(i, run) total[place + done + i] += weights[i] * values[done + i];
    }
}

/* Returns whether the job is of the usual kind: float32 that needs no scaling or checking, under
 * one weight, with at most two marks for missing values. */
INLINE int is_usual(const Job *job) {
    int fit = job->missing_count <= 2;
    EACH(k, job->missing_count) fit &= (float)job->missing[k] == job->missing[k];
    EACH(k, VIEWS) fit &= k == DATA || !job->view[k].obj;
    return fit && job->kind == 'f' && job->bits == 32 && job->scale == 1 && job->offset == 0
        && job->low == -INFINITY && job->high == INFINITY;
}

/* Decodes and adds a block of a usual job in a single loop, which takes half as long. */
INLINE void add_usual(const Job *job, int is_swapped, const uint8_t *restrict bytes,
                      Py_ssize_t count, double *restrict total) {
    double weight = job->weight;
    float mark = job->missing_count > 0 ? job->missing[0] : NAN;
    float other = job->missing_count > 1 ? job->missing[1] : NAN;
    EACH(i, count) {
        uint32_t word;
        float number;
        memcpy(&word, bytes + 4 * i, 4);
        word = is_swapped ? __builtin_bswap32(word) : word;
        memcpy(&number, &word, 4);
        total[i] += weight * ((number == mark) | (number == other) ? NAN : number);
    }
}

/* Decodes and adds the job's next values, up to the place `end` in the sum. Returns a status. */
INLINE int run(Job *job, Py_ssize_t end, double *total, uint8_t *buffer, Py_ssize_t *out_of_range) {
    _Alignas(LINE) double block[BLOCK];
    double low = job->low, high = job->high;
    Py_ssize_t first = job->done, stop = end - job->place < job->size ? end - job->place : job->size;
    int status, is_in_file = job->descriptor >= 0, is_one_loop = total && is_usual(job);
    if (is_in_file && (status = read_numbers(job, first, stop - first, buffer))) return status;
    for (Py_ssize_t start = first; start < stop; start += BLOCK, job->done = stop) {
        Py_ssize_t count = stop - start < BLOCK ? stop - start : BLOCK, outside = 0;
        Py_ssize_t place = job->place + start;
        double *values = job->view[KEEP].obj ? (double *)job->view[KEEP].buf + place : block;
        const uint8_t *bytes = is_in_file ? buffer + (start - first) * (job->bits / 8) : NULL;
        if (!is_in_file && (status = numbers_in_memory(job, start, count, buffer, &bytes, values)))
            return status;
        if (is_one_loop) {
            if (job->big_endian != IS_BIG) add_usual(job, 1, bytes, count, total + place);
            else add_usual(job, 0, bytes, count, total + place);
            continue;
        }
        if (bytes) convert(job, bytes, count, values);
        if ((status = to_values(job, start, count, &job->patches_done, values))) return status;
        if (low > -INFINITY || high < INFINITY)
            EACH(i, count) outside += (values[i] < low) | (values[i] > high);
        *out_of_range += outside;
        if (total) add_block(job, place, count, values, total);
    }
    return DONE;
}

/* `run`, with all that it inlines, is compiled once for each set of instructions. */
#define RUN_WITH(name, attributes)                                                                 \
    attributes static int name(Job *job, Py_ssize_t end, double *total, uint8_t *buffer,           \
                               Py_ssize_t *out_of_range) {                                         \
        return run(job, end, total, buffer, out_of_range);                                         \
    }
RUN_WITH(run_baseline, )
#ifdef __x86_64__
RUN_WITH(run_avx2, __attribute__((target("avx2,bmi2"))))
RUN_WITH(run_avx512, __attribute__((target("avx512f,avx512bw,avx512vl,avx512dq,bmi2"))))
#define HAS __builtin_cpu_supports
/* WIDEST is the index in SETS of the best set for this processor. VBMI marks the processors that
 * do not slow down for AVX-512. */
#define WIDEST (!(HAS("avx2") && HAS("bmi2")) ? 0 : HAS("avx512vbmi") && HAS("avx512vl") && HAS("avx512dq") ? 2 : 1)
#else
#define run_avx2 run_baseline
#define run_avx512 run_baseline
#define WIDEST 0
#endif

static const struct {
    const char *name;
    int (*run)(Job *, Py_ssize_t, double *, uint8_t *, Py_ssize_t *);
} SETS[] = {{"baseline", run_baseline}, {"AVX2", run_avx2}, {"AVX-512", run_avx512}};

/* ---- Arguments from Python. On failure, the readers return 0 with an exception set. ---- */

/* Sets the error for a stretch that contradicts itself, and returns 0. */
static int refuse(void) {
    PyErr_SetString(PyExc_ValueError, "a stretch does not fit its arrays");
    return 0;
}

/* Fills in a job from an Encoding of stretch.py. */
static int read_encoding(Job *job, PyObject *encoding) {
    PyObject *missing, *range;
    int is_unsigned;
    if (!PyArg_ParseTuple(encoding, "O!ddpO", &PyTuple_Type, &missing, &job->scale, &job->offset,
                          &is_unsigned, &range))
        return 0;
    job->low = -INFINITY, job->high = INFINITY;
    if (range != Py_None && !PyArg_ParseTuple(range, "dd", &job->low, &job->high)) return 0;
    job->kind = is_unsigned && job->kind == 'i' ? 'u' : job->kind;
    job->missing_count = PyTuple_Size(missing);
    if (!(job->missing = PyMem_Calloc(job->missing_count, sizeof(double)))) return !!PyErr_NoMemory();
    EACH(k, job->missing_count) {
        double mark = PyFloat_AsDouble(PyTuple_GetItem(missing, k));
        job->missing[k] = is_unsigned && mark < 0 ? mark + ldexp(1, job->bits) : mark;
    }
    return !PyErr_Occurred();
}

/* Returns whether the job's numbers are of a known type, and whether its arrays fit one another
 * and a sum of `room` values. */
static int is_sound(const Job *job, Py_ssize_t room) {
    int is_plain = is_whole_bytes(job), has_picks = job->view[PICKS].obj != NULL;
    int is_known = job->kind == 'f' ? !job->bits || (is_plain && job->bits >= 32)
                 : job->kind == 'i' ? is_plain
                                    : job->kind == 'u' && 0 <= job->bits && job->bits <= 64;
    return is_known && 0 <= job->size && job->size <= room - job->place
        && (!(job->shuffled || job->descriptor >= 0) || (is_plain && !has_picks))
        && (!has_picks || COUNT(job, PICKS, int32_t) == job->size)
        && (!job->view[FACTORS].obj || COUNT(job, CLASSES, int32_t) == job->size)
        && (!job->view[KEEP].obj || COUNT(job, KEEP, double) == room)
        && COUNT(job, PATCH_PLACES, int32_t) == COUNT(job, PATCH_VALUES, double);
}

/* Fills in a job from a Stretch of stretch.py, and from the weight and array of its Addend. */
static int read_job(Job *job, PyObject *stretch, PyObject *weight, PyObject *keep, Py_ssize_t room) {
    PyObject *arrays[VIEWS] = {[WEIGHTS] = weight, [KEEP] = keep}, *encoding, *unused;
    if (!PyArg_ParseTuple(stretch, "OnCipOLpOOOOO", &arrays[DATA], &job->size, &job->kind,
                          &job->bits, &job->big_endian, &encoding, &job->first_bit, &job->shuffled,
                          &arrays[PICKS], &arrays[CLASSES], &arrays[FACTORS], &arrays[PATCH_PLACES],
                          &arrays[PATCH_VALUES])
        || !read_encoding(job, encoding))
        return 0;
    job->descriptor = -1;
    if (PyTuple_Check(arrays[DATA])) {
        if (!PyArg_ParseTuple(arrays[DATA], "iLO", &job->descriptor, &job->file_offset, &unused))
            return 0;
        arrays[DATA] = Py_None;
    }
    if (PyFloat_Check(weight)) job->weight = PyFloat_AsDouble(weight), arrays[WEIGHTS] = Py_None;
    EACH(k, VIEWS) {
        int flags = k == KEEP ? PyBUF_WRITABLE : PyBUF_SIMPLE;
        if (arrays[k] != Py_None && PyObject_GetBuffer(arrays[k], &job->view[k], flags)) return 0;
    }
    return is_sound(job, room) || refuse();
}

typedef struct {
    Job *items;
    Py_ssize_t count;
} Jobs;

/* Makes a job of every stretch of every state. Each state must have exactly `size` values. */
static int read_jobs(Jobs *jobs, PyObject *states, Py_ssize_t size) {
    PyObject *stretches, *weight, *keep;
    Py_ssize_t most = 0;
    EACH(k, PyList_Size(states)) {
        if (!PyArg_ParseTuple(PyList_GetItem(states, k), "O!OO", &PyList_Type, &stretches, &weight, &keep))
            return 0;
        most += PyList_Size(stretches);
    }
    if (!(jobs->items = PyMem_Calloc(most, sizeof(Job)))) return !!PyErr_NoMemory();
    EACH(k, PyList_Size(states)) {
        PyArg_ParseTuple(PyList_GetItem(states, k), "OOO", &stretches, &weight, &keep);
        Py_ssize_t place = 0;
        EACH(j, PyList_Size(stretches)) {
            Job *job = &jobs->items[jobs->count++];
            job->place = place;
            if (!read_job(job, PyList_GetItem(stretches, j), weight, keep, size)) return 0;
            place += job->size;
        }
        if (place != size) return refuse();
    }
    return 1;
}

/* Runs all jobs with the instructions SETS[set], and returns the count of values out of range. All
 * states are added to one part of the sum while that is in the second cache, and then to the next. */
static PyObject *run_jobs(Jobs jobs, double *total, Py_ssize_t size, int set) {
    Py_ssize_t out_of_range = 0;
    int status = DONE;
    uint8_t *buffer = aligned_alloc(LINE, CACHED * 8);
    if (!buffer) return PyErr_NoMemory();
    /* Getting the lock back can take longer than a small sum. */
    PyThreadState *thread = size * jobs.count > 4 * BLOCK ? PyEval_SaveThread() : NULL;
    for (Py_ssize_t end = CACHED; end < size + CACHED; end += CACHED)
        for (Job *job = jobs.items; !status && job < jobs.items + jobs.count; job++)
            status = SETS[set].run(job, end, total, buffer, &out_of_range);
    if (thread) PyEval_RestoreThread(thread);
    free(buffer);
    if (status == UNREADABLE) PyErr_SetString(PyExc_OSError, "an input could not be read");
    if (status == OUTSIDE) refuse();
    return status ? NULL : PyLong_FromSsize_t(out_of_range);
}

/* compiled.pyi describes this function and the next. */
static PyObject *accumulate(PyObject *module, PyObject *arguments) {
    PyObject *total, *states, *result = NULL;
    Py_buffer sums = {0};
    Py_ssize_t size;
    Jobs jobs = {0};
    unsigned char narrower = 0; /* tests step down this many sets of instructions */
    if (PyArg_ParseTuple(arguments, "OnO!|b", &total, &size, &PyList_Type, &states, &narrower)
        && (total == Py_None
            || (!PyObject_GetBuffer(total, &sums, PyBUF_WRITABLE) && (sums.len / 8 == size || refuse())))
        && read_jobs(&jobs, states, size))
        result = run_jobs(jobs, sums.buf, size, WIDEST > narrower ? WIDEST - narrower : 0);
    EACH(j, jobs.count) {
        EACH(k, VIEWS) PyBuffer_Release(&jobs.items[j].view[k]);
        PyMem_Free(jobs.items[j].missing);
    }
    PyMem_Free(jobs.items);
    PyBuffer_Release(&sums);
    return result;
}

static PyObject *instructions(PyObject *module, PyObject *unused) {
    return PyUnicode_FromString(SETS[WIDEST].name);
}

static PyMethodDef methods[] = {
    {"accumulate", accumulate, METH_VARARGS}, {"instructions", instructions, METH_NOARGS}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "compiled", .m_methods = methods};

PyMODINIT_FUNC PyInit_compiled(void) { return PyModuleDef_Init(&definition); }
