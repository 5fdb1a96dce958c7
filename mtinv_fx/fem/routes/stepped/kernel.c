/* One leapfrog step of the elastic problem, with no matrix:  p -= K u,  u += gain p.

   Each vector lane holds one cell, so that any number of channels fills them all. Derivatives are
   taken line by line on the cell's Lobatto points. K leaves out each node's quadrature weight,
   which is the same in all of its cells and cancels against the mass.

   kernel.py puts these definitions in front:
     DIM, N, CHANNELS   the dimension, the nodes along a cell's edge, the fields stepped together
     GRADIENT[N][N]     the derivative of shape function j at point i
     DIVERGENCE[N][N]   its transpose, with the ratio of the points' weights
     METRIC[DIM][DIM]   where (dX_a/dx_i) sqrt(det J) is among a point's METRICS, or -1 for zero
     STRIDE[DIM]        between a cell's POINTS along each axis: 0 where the metric is constant
     VOIGT[DIM][DIM]    the index of a component of strain
     MODULUS[][]        where C_IJ is among the MODULI, or -1. If ISOTROPIC: lambda and mu
     VARIES             1 if each node of a cell has moduli of its own, and else 0 */

#include <stdint.h>
#ifdef __SSE__
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif

#define PLANE (N * N)
#define PLANES (DIM == 3 ? N : 1)
#define NODES (PLANE * PLANES)
#define PITCH (NODES | 1) /* odd, so that a node's components fall into different cache sets */
#define HALF (N / 2)
#define STRAINS (DIM * (DIM + 1) / 2)
#define QUADS ((DIM * CHANNELS + 3) / 4)
#define RECORD (4 * QUADS) /* a node's floats: by channel, then by axis, then padding */

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
#define LOOP(i, count) _Pragma("GCC unroll 1") for (long i = 0; i < (count); i++)

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef float quad __attribute__((vector_size(16)));

/* Cells come in batches of LANES. The nodes before finished[b + 1] are in no batch after b. */
struct Sweep {
    int64_t batches;
    const uint32_t *offsets; /* [batches][NODES][LANES], in floats */
    const vec *metric;       /* [batches][POINTS][METRICS] */
    const vec *moduli;       /* [batches][NODES or 1][MODULI] */
    const int64_t *finished; /* [batches + 1] */
    const uint32_t *needed;  /* lines of cache in u and p, in floats: those of batch b ... */
    const int64_t *starts;   /* ... begin at needed[starts[b]]; [batches + 2] */
    const float *gain;       /* [nodes] */
    const float *keep;       /* [nodes], what damping leaves of p; or none */
    float *u, *p;            /* [nodes][RECORD] */
    vec *work;               /* [RECORD + 2 DIM][PITCH] */
};

/* Between the nodes' records and the lanes. */

#define QUAD(base, offset) (*(quad *)((base) + (offset)))
#if LANES == 4
#define LOW(a, b) ((vec){a[0], b[0], a[1], b[1]})
#define HIGH(a, b) ((vec){a[2], b[2], a[3], b[3]})
#define FRONTS(a, b) ((vec){a[0], a[1], b[0], b[1]})
#define BACKS(a, b) ((vec){a[2], a[3], b[2], b[3]})
#define JOIN(base, at) QUAD(base, (at)[0])
#define PART(v, k) (v)
#elif LANES == 8
#define LOW _mm256_unpacklo_ps
#define HIGH _mm256_unpackhi_ps
#define FRONTS(a, b) _mm256_shuffle_ps(a, b, 0x44)
#define BACKS(a, b) _mm256_shuffle_ps(a, b, 0xee)
#define JOIN(base, at) \
    _mm256_insertf128_ps(_mm256_castps128_ps256(QUAD(base, (at)[0])), QUAD(base, (at)[4]), 1)
#define PART(v, k) _mm256_extractf128_ps(v, (k) % 2)
#else
#define LOW _mm512_unpacklo_ps
#define HIGH _mm512_unpackhi_ps
#define FRONTS(a, b) _mm512_shuffle_ps(a, b, 0x44)
#define BACKS(a, b) _mm512_shuffle_ps(a, b, 0xee)
#define PUT(v, base, at, k) _mm512_insertf32x4(v, QUAD(base, (at)[4 * k]), k)
#define JOIN(base, at) \
    PUT(PUT(PUT(_mm512_castps128_ps512(QUAD(base, (at)[0])), base, at, 1), base, at, 2), base, at, 3)
#define PART(v, k) _mm512_extractf32x4_ps(v, k)
#endif

/* Four vectors' blocks of 4 x 4. */
INLINE void transpose(vec v[4]) {
    vec a = LOW(v[0], v[1]), b = HIGH(v[0], v[1]), c = LOW(v[2], v[3]), d = HIGH(v[2], v[3]);
    v[0] = FRONTS(a, c), v[1] = BACKS(a, c), v[2] = FRONTS(b, d), v[3] = BACKS(b, d);
}

/* A node's records in all lanes, as v[q][k]: quad q of the records k, 4 + k, 8 + k and so on.
   A record that fills a vector is moved whole. */

#if LANES == 16 && QUADS == 4

INLINE void swap_quads(vec *a, vec *b, vec *c, vec *d) {
    vec ab = _mm512_shuffle_f32x4(*a, *b, 0x44), cd = _mm512_shuffle_f32x4(*c, *d, 0x44);
    vec ba = _mm512_shuffle_f32x4(*a, *b, 0xee), dc = _mm512_shuffle_f32x4(*c, *d, 0xee);
    *a = _mm512_shuffle_f32x4(ab, cd, 0x88), *b = _mm512_shuffle_f32x4(ab, cd, 0xdd);
    *c = _mm512_shuffle_f32x4(ba, dc, 0x88), *d = _mm512_shuffle_f32x4(ba, dc, 0xdd);
}

INLINE void read_records(const float *u, const uint32_t *at, vec v[QUADS][4]) {
    EACH(k, 4) {
        EACH(block, 4) v[block][k] = *(vec *)(u + at[4 * block + k]);
        swap_quads(&v[0][k], &v[1][k], &v[2][k], &v[3][k]);
    }
}

INLINE void subtract_records(float *p, const uint32_t *at, vec v[QUADS][4]) {
    EACH(k, 4) {
        swap_quads(&v[0][k], &v[1][k], &v[2][k], &v[3][k]);
        EACH(block, 4) *(vec *)(p + at[4 * block + k]) -= v[block][k];
    }
}

#else

INLINE void read_records(const float *u, const uint32_t *at, vec v[QUADS][4]) {
    EACH(q, QUADS) EACH(k, 4) v[q][k] = JOIN(u + 4 * q, at + k);
}

INLINE void subtract_records(float *p, const uint32_t *at, vec v[QUADS][4]) {
#define SUBTRACT(block)                                                 \
    if (4 * block < LANES) EACH(k, 4) {                                 \
            float *record = p + at[4 * block + k];                      \
            EACH(q, QUADS) QUAD(record, 4 * q) -= PART(v[q][k], block); \
        }
    SUBTRACT(0) SUBTRACT(1) SUBTRACT(2) SUBTRACT(3)
}

#endif

static void gather(const float *restrict u, const uint32_t *restrict at, vec *restrict cells) {
    LOOP(node, NODES) {
        vec v[QUADS][4];
        read_records(u, at + LANES * node, v);
        EACH(q, QUADS) {
            transpose(v[q]);
            EACH(k, 4) if (4 * q + k < DIM * CHANNELS) cells[(4 * q + k) * PITCH + node] = v[q][k];
        }
    }
}

/* Lane by lane, since two lanes may hold the same node. */
static void scatter(float *restrict p, const uint32_t *restrict at, const vec *restrict cells) {
    LOOP(node, NODES) {
        vec v[QUADS][4];
        EACH(q, QUADS) {
            EACH(k, 4) {
                int used = 4 * q + k < DIM * CHANNELS;
                v[q][k] = used ? cells[(4 * q + k) * PITCH + node] : (vec){0};
            }
            transpose(v[q]);
        }
        subtract_records(p, at + LANES * node, v);
    }
}

/* The stiffness of a batch of cells. */

/* out = D in. D changes sign when the line is reversed, so sums and differences halve the work. */
INLINE void derive(const float D[N][N], const vec *in, int stride, vec out[N]) {
    vec sums[HALF], differences[HALF];
    EACH(j, HALF) {
        vec near = in[j * stride], far = in[(N - 1 - j) * stride];
        sums[j] = near + far, differences[j] = near - far;
    }
    EACH(i, HALF) {
        vec odd = {0}, even = {0};
        if (N % 2) odd = D[i][HALF] * in[HALF * stride];
        EACH(j, HALF) {
            odd += (D[i][j] + D[i][N - 1 - j]) / 2 * sums[j];
            even += (D[i][j] - D[i][N - 1 - j]) / 2 * differences[j];
        }
        out[i] = even + odd, out[N - 1 - i] = even - odd;
    }
    if (N % 2) {
        out[HALF] = (vec){0};
        EACH(j, HALF) out[HALF] += D[HALF][j] * differences[j];
    }
}

/* From du_c/dX_a, in g[a][c], to the stress that multiplies dv_c/dX_a. */
INLINE void hooke(vec g[DIM][DIM], const vec *metric, const vec *moduli) {
    vec strain[STRAINS] = {0}, stress[STRAINS] = {0};
    EACH(a, DIM) EACH(i, DIM) EACH(c, DIM)
        if (METRIC[a][i] >= 0) strain[VOIGT[i][c]] += metric[METRIC[a][i]] * g[a][c];
    if (ISOTROPIC) {
        vec pressure = {0};
        EACH(i, DIM) pressure += strain[i];
        pressure *= moduli[0];
        EACH(i, DIM) stress[i] = pressure + moduli[1] * (strain[i] + strain[i]);
        EACH(i, STRAINS) if (i >= DIM) stress[i] = moduli[1] * strain[i];
    } else {
        EACH(i, STRAINS) EACH(j, STRAINS)
            if (MODULUS[i][j] >= 0) stress[i] += moduli[MODULUS[i][j]] * strain[j];
    }
    EACH(a, DIM) EACH(c, DIM) {
        g[a][c] = (vec){0};
        EACH(i, DIM) if (METRIC[a][i] >= 0) g[a][c] += metric[METRIC[a][i]] * stress[VOIGT[i][c]];
    }
}

/* `count` lines that start `apart`: out = GRADIENT in. */
INLINE void gradients(const vec *restrict in, vec *restrict out, int count, int stride) {
    LOOP(c, DIM) LOOP(line, count) {
        vec found[N];
        derive(GRADIENT, in + c * PITCH + line, stride, found);
        EACH(i, N) out[c * PITCH + line + i * stride] = found[i];
    }
}

/* Likewise out += DIVERGENCE in. */
INLINE void divergences(const vec *restrict in, vec *restrict out, int count, int stride) {
    LOOP(c, DIM) LOOP(line, count) {
        vec found[N];
        derive(DIVERGENCE, in + c * PITCH + line, stride, found);
        EACH(i, N) out[c * PITCH + line + i * stride] += found[i];
    }
}

/* Along one line of x the derivatives stay in registers, from u through the stress and back. */
INLINE void along_x(vec *restrict u, vec *restrict by_y, vec *restrict by_z,
                    const vec *restrict metric, const vec *restrict moduli) {
    vec by_x[DIM][N];
    EACH(c, DIM) derive(GRADIENT, u + c * PITCH, 1, by_x[c]);
    EACH(i, N) {
        vec g[DIM][DIM];
        EACH(c, DIM) {
            g[0][c] = by_x[c][i], g[1][c] = by_y[c * PITCH + i];
            if (DIM == 3) g[DIM - 1][c] = by_z[c * PITCH + i];
        }
        hooke(g, metric + i * STRIDE[0] * METRICS, moduli + i * VARIES * MODULI);
        EACH(c, DIM) {
            by_x[c][i] = g[0][c], by_y[c * PITCH + i] = g[1][c];
            if (DIM == 3) by_z[c * PITCH + i] = g[DIM - 1][c];
        }
    }
    EACH(c, DIM) derive(DIVERGENCE, by_x[c], 1, u + c * PITCH);
}

/* The next batch's nodes are fetched from memory a few at a time, while this one is computed:
   the core drops requests that come in a burst. */
struct Fetch {
    const uint32_t *next, *end;
    long each;
    const float *u, *p;
};

INLINE void fetch_some(struct Fetch *f) {
    const uint32_t *line = f->next, *end = f->end - line < f->each ? f->end : line + f->each;
    _Pragma("GCC unroll 1") for (; line < end; line++)
        __builtin_prefetch(f->u + *line, 0, 2), __builtin_prefetch(f->p + *line, 0, 2);
    f->next = end;
}

INLINE void fetch_all(const void *first, long floats) {
    for (long k = 0; k < floats; k += 16) __builtin_prefetch((const float *)first + k, 0, 2);
}

/* u[DIM][PITCH] becomes K u. A plane at a time keeps the work in the nearest cache. */
static void stiffness(vec *restrict u, vec *restrict by_y, vec *restrict by_z,
                      const vec *restrict metric, const vec *restrict moduli, struct Fetch *f) {
    if (DIM == 3) gradients(u, by_z, PLANE, PLANE);
    LOOP(k, PLANES) {
        gradients(u + k * PLANE, by_y, N, N);
        LOOP(j, N) {
            long first = k * PLANE + j * N, point = j * STRIDE[1] + k * STRIDE[DIM - 1];
            fetch_some(f);
            along_x(u + first, by_y + j * N, by_z + first, metric + point * METRICS,
                    moduli + first * VARIES * MODULI);
        }
        divergences(by_y, u + k * PLANE, N, N);
    }
    if (DIM == 3) divergences(by_z, u, PLANE, PLANE);
}

static void advance(float *restrict u, const float *restrict p, const float *restrict gain,
                    long first, long end) {
    for (long node = first; node < end; node++) {
        long at = RECORD * node;
        if (RECORD % LANES) EACH(q, QUADS) QUAD(u, at + 4 * q) += gain[node] * QUAD(p, at + 4 * q);
        else EACH(k, RECORD / LANES) ((vec *)(u + at))[k] += gain[node] * ((vec *)(p + at))[k];
    }
}

static void damp(float *restrict p, const float *restrict keep, long first, long end) {
    for (long node = first; node < end; node++)
        EACH(q, QUADS) QUAD(p, RECORD * node + 4 * q) *= keep[node];
}

/* What Python calls. */

int lanes(void) { return LANES; }

/* p -= K u. With `moving`, each node is also advanced once it is finished and still in cache. */
void sweep(const struct Sweep *s, int moving) {
#ifdef __SSE__
    unsigned int modes = _mm_getcsr();
    _mm_setcsr(modes | 0x8040); /* subnormal numbers run ahead of every wave, and are slow */
#endif
    vec *by_y = s->work + RECORD * PITCH, *by_z = by_y + DIM * PITCH;
    for (long batch = 0; batch < s->batches; batch++) {
        const uint32_t *at = s->offsets + batch * NODES * LANES;
        const int64_t *span = s->starts + batch + 1;
        long each = (span[1] - span[0]) / (CHANNELS * PLANES * N) + 1;
        struct Fetch fetch = {s->needed + span[0], s->needed + span[1], each, s->u, s->p};
        gather(s->u, at, s->work);
        LOOP(channel, CHANNELS)
            stiffness(s->work + channel * DIM * PITCH, by_y, by_z,
                      s->metric + batch * POINTS * METRICS,
                      s->moduli + batch * (VARIES ? NODES : 1) * MODULI, &fetch);
        fetch_all(at + NODES * LANES, NODES * LANES);
        fetch_all(s->gain + s->finished[batch], s->finished[batch + 1] - s->finished[batch]);
        scatter(s->p, at, s->work);
        if (moving) advance(s->u, s->p, s->gain, s->finished[batch], s->finished[batch + 1]);
        if (moving && s->keep) damp(s->p, s->keep, s->finished[batch], s->finished[batch + 1]);
    }
#ifdef __SSE__
    _mm_setcsr(modes);
#endif
}

/* As a moving sweep from rest, where K u is zero. */
void set_off(const struct Sweep *s) { advance(s->u, s->p, s->gain, 0, s->finished[s->batches]); }

/* to[i] += factor from[i]. */
void add_scaled(float *restrict to, const float *restrict from, float factor, int64_t count) {
    for (long i = 0; i < count; i++) to[i] += factor * from[i];
}

/* For `count` nodes in a row with matrices of their own: u += blocks[0] p, and p = blocks[1] p.
   Each matrix is given by its columns. */
void advance_by_blocks(float *restrict u, float *restrict p, const quad (*restrict blocks)[2][DIM],
                       int64_t count) {
    for (long node = 0; node < count; node++, u += RECORD, p += RECORD) {
        quad moved[2][CHANNELS] = {0};
        EACH(k, 2) EACH(channel, CHANNELS) EACH(b, DIM)
            moved[k][channel] += blocks[node][k][b] * p[DIM * channel + b];
        EACH(q, QUADS) {
            quad parts[2] = {0};
            EACH(k, 2) EACH(i, 4) if (4 * q + i < DIM * CHANNELS)
                parts[k][i] = moved[k][(4 * q + i) / DIM][(4 * q + i) % DIM];
            QUAD(u, 4 * q) += parts[0], QUAD(p, 4 * q) = parts[1];
        }
    }
}
