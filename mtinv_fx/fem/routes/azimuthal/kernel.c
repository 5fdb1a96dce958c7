/* Green's functions at points, as sums over the parts and their modes, in single precision.

   Each step is a small dense product: modes along z, then along r, then against their gains at
   all frequencies, then over the orders, and last into Cartesian components. A spectrum is
   `width` real parts and then as many imaginary ones. kernel.py describes the arguments. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#if defined(LANES)
#elif defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif
#define WIDEST (LANES == 16 ? 4 : 2) /* vectors of a tile, whose six rows fill the registers */
#define BATCH_BYTES (8 << 20)

#define EACH(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)
#define LOOP(i, count) _Pragma("GCC unroll 1") for (long i = 0; i < (count); i++)
#define VEC(address) (*(vec *)(address))

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

struct Part {
    int64_t order, inner, modes, rank, size;
};

struct Modes {
    int64_t parts, nodes, cell_nodes, channels, columns, most_modes;
    const struct Part *table;
    const int64_t *parities;
    const float *basis, *poles, *loads, *mix;
};

struct Points {
    int64_t circles, derivatives, rows, sloped, terms, components, frequencies, total;
    const int64_t *cells, *firsts, *places, *below, *plan;
    const double *angles;
    const float *along, *weights, *matrices, *squares, *scale;
    float *values;
};

struct Work {
    long width, stride; /* half a spectrum; the most modes of a part */
    float *squares, *gains, *response, *line, *mixed, *samples, *phases, *local, *turned, *sums;
};

static long padded(long count) { return (count + LANES - 1) / LANES * LANES; }

/* c = a b, whose rows are so many floats apart. Rows of b and c are used in whole vectors. */

#define PRODUCT float *c, long c_row, const float *a, long a_row, const float *b, long b_row
#define TILE(ROWS, VECTORS)                                                                        \
    static __attribute__((noinline)) void tile##ROWS##VECTORS(PRODUCT, long depth) {               \
        vec sum[ROWS][VECTORS];                                                                    \
        EACH(i, ROWS) EACH(j, VECTORS) sum[i][j] = (vec){0};                                       \
        LOOP(k, depth)                                                                             \
        EACH(i, ROWS)                                                                              \
        EACH(j, VECTORS) sum[i][j] += a[i * a_row + k] * VEC(b + k * b_row + j * LANES);           \
        EACH(i, ROWS) EACH(j, VECTORS) VEC(c + i * c_row + j * LANES) = sum[i][j];                 \
    }
#define TILES(ROWS) TILE(ROWS, 1) TILE(ROWS, 2) TILE(ROWS, 3) TILE(ROWS, 4)
#define NAMES(ROWS) [ROWS] = {0, tile##ROWS##1, tile##ROWS##2, tile##ROWS##3, tile##ROWS##4}
TILES(1) TILES(2) TILES(3) TILES(4) TILES(6)
static void (*const TILE_OF[7][5])(PRODUCT, long) = {NAMES(1), NAMES(2), NAMES(3), NAMES(4),
                                                     NAMES(6)};

static __attribute__((noinline)) void product(PRODUCT, long rows, long depth, long columns) {
    for (long j = 0, wide; j < columns; j += wide * LANES) {
        long left = padded(columns - j) / LANES;
        wide = left <= WIDEST ? left : WIDEST == 4 && left < 7 ? 3 : WIDEST;
        for (long i = 0, tall; i < rows; i += tall) {
            tall = rows - i >= 6 ? 6 : rows - i == 5 ? 3 : rows - i;
            TILE_OF[tall][wide](c + i * c_row + j, c_row, a + i * a_row, a_row, b + j, b_row,
                                depth);
        }
    }
}

/* The rows of a part's modes on the circles from `first` on. Those inside its rings get none. */
static void sample(const struct Modes *m, const struct Points *p, const struct Work *w,
                   const struct Part *part, const float *basis, long first, long count) {
    long nodes = m->cell_nodes, depth = 3 * nodes * p->derivatives, size = p->rows * depth;
    long plane = 3 * (m->nodes - part->inner) * part->modes, run = 3 * nodes * part->modes;
    long last = -1, whole = run / LANES * LANES;
    LOOP(i, count) {
        long circle = first + i;
        const int64_t *cell = p->cells + 2 * circle;
        const float *along = p->along + circle * p->derivatives * nodes;
        if (cell[1] < part->inner) continue;
        if (last < 0 || memcmp(cell, p->cells + 2 * last, 2 * sizeof *cell) ||
            memcmp(along, p->along + last * p->derivatives * nodes, nodes * sizeof *along)) {
            long corner = cell[0] * plane + 3 * (cell[1] - part->inner) * part->modes;
            product(w->line, run, along, nodes, basis + corner, plane, p->derivatives, nodes,
                    whole);
            LOOP(d, p->derivatives) { /* a last whole vector would spill into the next row */
                float *line = w->line + d * run, rest[LANES];
                product(rest, 0, along + d * nodes, 0, basis + corner + whole, plane, 1, nodes,
                        run - whole);
                memcpy(line + whole, rest, (run - whole) * sizeof *rest);
            }
        }
        last = circle;
        const float *plain = p->weights + 2 * circle * size;
        float order = part->order, *restrict mixed = w->mixed;
        LOOP(k, size) mixed[k] = plain[k] + order * plain[size + k];
        product(w->samples + i * p->rows * w->stride, w->stride, mixed, depth, w->line, part->modes,
                p->rows, depth, part->modes);
    }
}

/* Each mode's 1/(pole - z) at all frequencies. */
static void find_gains(const struct Work *w, const float *poles, long modes) {
    long width = w->width;
    LOOP(k, modes) for (long f = 0; f < width; f += LANES) {
        vec a = poles[k] - VEC(w->squares + f), b = VEC(w->squares + width + f) - poles[modes + k];
        vec scale = 1.0f / (a * a + b * b);
        VEC(w->gains + 2 * k * width + f) = a * scale;
        VEC(w->gains + (2 * k + 1) * width + f) = b * scale;
    }
}

/* The gains times one load, or if `again` the last response times the gains. */
static void respond(const struct Work *w, const float *load, long modes, int again) {
    long width = w->width;
    LOOP(k, modes) for (long f = 2 * k * width; f < (2 * k + 1) * width; f += LANES) {
        vec a = VEC(w->gains + f), b = VEC(w->gains + f + width);
        vec c = load[k] - (vec){0}, d = load[modes + k] - (vec){0};
        if (again) c = VEC(w->response + f), d = VEC(w->response + f + width);
        VEC(w->response + f) = a * c - b * d;
        VEC(w->response + f + width) = a * d + b * c;
    }
}

/* sums[circle][row][column][spectrum], where the columns are all parts' loads. */
static void sum_modes(const struct Modes *m, const struct Points *p, const struct Work *w,
                      long first, long count) {
    const float *basis = m->basis, *poles = m->poles, *load = m->loads;
    long length = 2 * w->width, row = m->columns * length, circle = (p->rows + p->sloped) * row;
    long outermost = 0;
    LOOP(i, count) if (p->cells[2 * (first + i) + 1] > outermost)
        outermost = p->cells[2 * (first + i) + 1];
    float *column = w->sums;
    for (const struct Part *part = m->table; part < m->table + m->parts; part++) {
        if (part->inner > outermost) break;
        sample(m, p, w, part, basis, first, count);
        find_gains(w, poles, part->modes);
        LOOP(j, part->rank) {
            for (int again = 0; again <= (p->sloped > 0); again++) {
                respond(w, load, part->modes, again);
                LOOP(i, count) if (p->cells[2 * (first + i) + 1] >= part->inner)
                    product(column + i * circle + again * p->rows * row, row,
                            w->samples + i * p->rows * w->stride, w->stride, w->response, length,
                            again ? p->sloped : p->rows, part->modes, length);
            }
            load += 2 * part->modes, column += length;
        }
        basis += part->size, poles += 2 * part->modes;
    }
}

/* phases[kind][channel][column]: what multiplies the sums for cosines and for sines. Returns how
   many columns reach the ring at node `out`. */
static long find_phases(const struct Modes *m, const struct Work *w, double angle, int below,
                        long out) {
    double cosine = 1, sine = 0, by_cosine = cos(angle), by_sine = sin(angle), next;
    long column = 0, order = 0, kind = m->channels * m->columns;
    for (long k = 0; k < m->parts && m->table[k].inner <= out; k++) {
        for (; order < m->table[k].order; order++) {
            next = cosine * by_cosine - sine * by_sine;
            sine = sine * by_cosine + cosine * by_sine, cosine = next;
        }
        float sign = below ? m->parities[k] : 1, c = sign * cosine, s = sign * sine;
        for (long end = column + m->table[k].rank; column < end; column++)
            LOOP(channel, m->channels) {
                long at = channel * m->columns + column;
                float a = m->mix[2 * at], b = m->mix[2 * at + 1];
                w->phases[at] = a * c - b * s, w->phases[kind + at] = a * s + b * c;
            }
    }
    return column;
}

static void sum_orders(const struct Modes *m, const struct Points *p, const struct Work *w,
                       const float *sums, long point, long out) {
    long length = 2 * w->width, block = m->channels * length, kind = m->channels * m->columns;
    long depth = find_phases(m, w, p->angles[point], p->below[point], out);
    if (p->terms > p->rows + p->sloped) LOOP(channel, m->channels) { /* their slopes by the angle */
        long at = channel * m->columns;
        for (const struct Part *part = m->table; at < channel * m->columns + depth; part++)
            for (long end = at + part->rank; at < end; at++) {
                w->phases[2 * kind + at] = -part->order * w->phases[kind + at];
                w->phases[3 * kind + at] = part->order * w->phases[at];
            }
    }
    LOOP(term, p->terms)
    product(w->local + term * block, length, w->phases + p->plan[2 * term + 1] * kind, m->columns,
            sums + p->plan[2 * term] * m->columns * length, length, m->channels, depth, length);
    product(w->turned, block, p->matrices + point * p->components * p->terms, p->terms, w->local,
            block, p->components, p->terms, block);
    LOOP(f, p->frequencies) LOOP(channel, m->channels) {
        long at = f * m->channels + channel;
        float c = p->scale[2 * at], d = p->scale[2 * at + 1];
        float *value = p->values + 2 * (at * p->total + p->places[point]) * p->components;
        LOOP(k, p->components) {
            const float *found = w->turned + k * block + channel * length + f;
            value[2 * k] = found[0] * c - found[w->width] * d;
            value[2 * k + 1] = found[0] * d + found[w->width] * c;
        }
    }
}

/* Returns 0 if there is no memory to work in. */
int evaluate(const struct Modes *m, const struct Points *p) {
    struct Work w = {padded(p->frequencies), padded(m->most_modes)};
    long length = 2 * w.width, depth = 3 * m->cell_nodes * p->derivatives;
    long circle = (p->rows + p->sloped) * m->columns * length, batch = BATCH_BYTES / (4 * circle);
    batch = batch < 4 ? 4 : batch > 32 ? 32 : batch;
    batch = batch < p->circles ? batch : p->circles;
    float **arrays[] = {&w.squares, &w.gains,  &w.response, &w.line,   &w.mixed,
                        &w.samples, &w.phases, &w.local,    &w.turned, &w.sums};
    long sizes[] = {length, w.stride * length, w.stride * length, depth * w.stride + LANES,
                    p->rows * depth, batch * p->rows * w.stride, 4 * m->channels * m->columns,
                    p->terms * m->channels * length, p->components * m->channels * length,
                    batch * circle};
    long total = 0;
    LOOP(i, 10) total += padded(sizes[i]);
    float *room = malloc(4 * (total + LANES)), *next = room + -(uintptr_t)room % (4 * LANES) / 4;
    if (!room) return 0;
    LOOP(i, 10) *arrays[i] = next, next += padded(sizes[i]);
    LOOP(half, 2) LOOP(f, w.width)
        w.squares[half * w.width + f] = p->squares[2 * (f < p->frequencies ? f : 0) + half];
#ifdef __SSE__
    unsigned int flags = _mm_getcsr();
    _mm_setcsr(flags | 0x8040); /* evanescent orders give subnormal numbers, which are slow */
#endif
    for (long first = 0; first < p->circles; first += batch) {
        long count = p->circles - first < batch ? p->circles - first : batch;
        sum_modes(m, p, &w, first, count);
        LOOP(i, count)
        for (long point = p->firsts[first + i]; point < p->firsts[first + i + 1]; point++)
            sum_orders(m, p, &w, w.sums + i * circle, point, p->cells[2 * (first + i) + 1]);
    }
#ifdef __SSE__
    _mm_setcsr(flags);
#endif
    free(room);
    return 1;
}
