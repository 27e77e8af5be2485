/* The jump in displacement across some sides that frees them, by Galerkin's method.
 *
 * Along a side s = -cos θ, and the jump is a sum of sin(nθ), which opens as the square root of the
 * distance from a tip. Two more functions are 1 at its start and at its end; where sides meet, they
 * carry the jump from one into another. Integrals take the midpoint rule in θ. kernels.py states the
 * weak form, and multiples.py what the faces add to it.
 *
 * The matrix changes with the frequency far more slowly than the known field does. So it may be
 * assembled at eight nodes, and interpolated to several bands.
 *
 * Eight frequencies lie side by side in a vector. The build prepends jump.h. It defines COMPONENTS,
 * which is 1 for scalar waves and 2 for elastic ones, and FACES, which is 1 for a half-space and 2
 * for a plate.
 */
#include <complex.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define C COMPONENTS
#define STRESSES (C + 1)
#define KERNELS (3 * C - 1)
#define WAVES (FACES * C)
#define SPARE_MODES 3
#define POINTS_PER_MODE 1.45
#define WAVENUMBERS_AT_ONCE 4
#define ROUNDING 1e-12 /* metres: ends that are closer meet */
#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (int i = 0; i < (n); i++)
#define COMPLEX(x, y) ((x) + I * (double)(y)) /* glibc has CMPLX for GCC alone */
#define EACH(i, n) _Pragma("GCC unroll 8") FOR(i, n)

typedef float vec __attribute__((vector_size(32), aligned(4)));
typedef struct {
  vec re, im;
} cvec;

/* GCC would rather load a vector again for each product, which halves the speed. */
INLINE vec in_register(vec a) {
#ifdef __AVX__
  __asm__("" : "+x"(a));
#endif
  return a;
}

INLINE cvec plus(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec scaled(cvec a, float f) { return (cvec){a.re * f, a.im * f}; }
INLINE cvec mixed(cvec a, float f, cvec b, float g) { return plus(scaled(a, f), scaled(b, g)); }
INLINE cvec times(cvec a, cvec b) {
  return (cvec){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* By a Taylor series and squaring. The floor keeps slow denormals away. */
INLINE cvec exponential(cvec w) {
  FOR(lane, 8) w.re[lane] = w.re[lane] < -20 ? -20 : w.re[lane];
  cvec sum = {{0}, {0}};
  EACH(n, 8) sum = times(sum, scaled(w, 1.f / (256 * (8 - n)))), sum.re += 1;
  EACH(n, 8) sum = times(sum, sum);
  return sum;
}

typedef struct {
  double complex place, unrolled;
  float turn[2]; /* the cosine and the sine of its angle round a pipe */
  float tangent[2], normal[2], length, damping, loading;
} point;

typedef struct {
  int points, functions, first; /* `first` counts the functions of the sides before it */
  point *at;
  float *weights; /* (functions, points, 2): the value and the slope, each times the arc */
} basis;

/* A function of the jump is one function of a side, or at a junction a sum of two. */
typedef struct {
  int terms, index[2];
  float sign[2];
} function;

int modes_of(const side *s, const band *b) {
  return (int)(b->wavenumber * s->resolved) + SPARE_MODES;
}

static int points_of(int modes) { return (int)(POINTS_PER_MODE * modes) + 3; }

/* How far a bent side lies below its chord at a share of its length, and the rate of that. */
static void bend_at(const double *bends, int count, double share, double *depth, double *rate) {
  double index = share * (count - 1);
  int first = index < 1 ? 1 : index >= count - 2 ? count - 3 : (int)index;
  double t = index - first;
  const double *y = bends + first;
  double c = (y[-1] + y[1]) / 2 - y[0], d = (y[2] - y[-1]) / 6 - (y[1] - y[0]) / 2;
  double b = y[1] - y[0] - c - d;
  *depth = y[0] + t * (b + t * (c + t * d)), *rate = (b + t * (2 * c + 3 * t * d)) * (count - 1);
}

static void lay_out(const band *b, const side *s, const double *bends, basis *on) {
  static const int orders[] = {1, -1, 2, -2, 3};
  double complex start = COMPLEX(s->start[0], s->start[1]), end = COMPLEX(s->end[0], s->end[1]);
  double step = M_PI / on->points;
  double wider = 1 / (1 - b->curvature * s->start[1]); /* so that a hole in a pipe is round */
  FOR(p, on->points) {
    double theta = (p + 0.5) * step, cosine = cos(theta), sine = sin(theta), damping = 0;
    double complex rate = (end - start) / 2, place = start + rate * (1 - cosine);
    FOR(n, 5) {
      double complex term = COMPLEX(s->harmonics[n][0], s->harmonics[n][1]);
      if (term == 0) continue;
      term *= cexp(I * M_PI * orders[n] * (1.5 - cosine));
      double complex change = I * M_PI * orders[n] * term;
      place += COMPLEX(creal(term) * wider, cimag(term));
      rate += COMPLEX(creal(change) * wider, cimag(change));
    }
    if (s->bends[1]) {
      double depth, steepness;
      bend_at(bends + (int)s->bends[0], s->bends[1], (1 - cosine) / 2, &depth, &steepness);
      place += I * depth, rate += I * steepness / 2;
    }
    FOR(n, 2) {
      double inside = s->absorbs[n] ? 1 - (1 + (2 * n - 1) * cosine) / (2 * s->absorbs[n]) : 0;
      damping += inside > 0 ? inside * inside : 0;
    }
    double complex unrolled = place, turn = 1;
    if (b->curvature) {
      double stretch = 1 - b->curvature * cimag(place);
      turn = cexp(I * b->curvature * creal(place));
      place = I * (1 - stretch * turn) / b->curvature;
      rate = COMPLEX(stretch * creal(rate), cimag(rate)) * turn;
    }
    float x = creal(rate) / cabs(rate), z = cimag(rate) / cabs(rate);
    float length = cabs(rate) * sine * step;
    /* A load that ended at once would echo. */
    float loading = (1 + cos(M_PI * sqrt(damping))) / 2;
    on->at[p] = (point){place, unrolled, {creal(turn), cimag(turn)}, {x, z}, {z, -x}, length, damping, loading};
    double sin_n = sine, cos_n = cosine;
    FOR(m, on->functions) {
      float *w = on->weights + 2 * (m * on->points + p);
      int end_number = m - (on->functions - 2);
      if (end_number < 0) w[0] = sin_n * length, w[1] = (m + 1) * cos_n * step;
      else if (end_number == 0) w[0] = (1 - theta / M_PI) * length, w[1] = -step / M_PI;
      else w[0] = theta / M_PI * length, w[1] = step / M_PI;
      double next = sin_n * cosine + cos_n * sine;
      cos_n = cos_n * cosine - sin_n * sine, sin_n = next;
    }
  }
}

/* A side's start or its end. A loop has both at one place, which `lay_out` reaches at θ = 0. */
static double complex end_of(const side *s, int end) {
  static const double complex turns[] = {I, -I, -1, -1, -I};
  double complex place = end ? COMPLEX(s->end[0], s->end[1]) : COMPLEX(s->start[0], s->start[1]);
  FOR(n, 5) place += turns[n] * COMPLEX(s->harmonics[n][0], s->harmonics[n][1]);
  return place;
}

/* The sines, and those sums of the ends' functions whose jumps cancel at a junction. */
static int join(const side *sides, const basis *on, int count, function *joined) {
  int total = 0;
  FOR(a, count) FOR(m, on[a].functions - 2) joined[total++] = (function){1, {on[a].first + m}, {1}};
  FOR(e, 2 * count) FOR(other, e) {
    const double complex gap = end_of(sides + e / 2, e % 2) - end_of(sides + other / 2, other % 2);
    if (fabs(creal(gap)) + fabs(cimag(gap)) > ROUNDING) continue;
    const basis *a = on + e / 2, *b = on + other / 2;
    joined[total++] = (function){
        2,
        {a->first + a->functions - 2 + e % 2, b->first + b->functions - 2 + other % 2},
        {e % 2 ? 1 : -1, other % 2 ? -1 : 1}};
    break;
  }
  return total;
}

/* out[function][column] = Σ weight × in[point][column] over the first `points`, where a column holds
 * C numbers. With `slopes`, each point has two rows of `in`. The strides count cvecs. */
static void tested(const basis *on, int points, int slopes, const cvec *in, long in_stride,
                   int columns, cvec *out, long out_stride, long out_column) {
  const int inner = points << slopes, skip = 2 >> slopes, last = on->functions - 1;
  FOR(column, columns) for (int m = 0; m <= last; m += 3) {
    const float *w[3];
    cvec sum[3][C] = {0};
    EACH(r, 3) w[r] = on->weights + 2 * on->points * (m + r > last ? last : m + r);
    const cvec *x = in + column * C;
    for (int i = 0; i < inner; i++, x += in_stride) {
      const float weight[3] = {w[0][skip * i], w[1][skip * i], w[2][skip * i]};
      EACH(c, C) {
        vec re = in_register(x[c].re);
        EACH(r, 3) sum[r][c].re += re * weight[r];
        vec im = in_register(x[c].im);
        EACH(r, 3) sum[r][c].im += im * weight[r];
      }
    }
    EACH(r, 3) if (m + r <= last) EACH(c, C)
      out[(m + r) * out_stride + column * out_column + c] = sum[r][c];
  }
}

/* Between two points, as k[value or slope at q][value or slope at p][component at p][at q]. */
INLINE void interaction(const band *b, const point *p, const point *q, cvec k[2][2][C][C]) {
  float dx = creal(p->place - q->place), dz = cimag(p->place - q->place);
  /* At this distance the midpoint rule integrates the logarithm on the diagonal rightly. */
  if (p == q) dx = p->tangent[0] * p->length / (2 * M_PI), dz = p->tangent[1] * p->length / (2 * M_PI);
  float r = sqrtf(dx * dx + dz * dz) + 1e-20f, phase = b->wavenumber * r;
  float place = (logf(phase) + phase - (float)b->first_distance) / (float)b->distance_step;
  place = place > 0 ? place < b->distances - 1.001f ? place : b->distances - 1.001f : 0;
  const cvec *table = (const cvec *)b->kernels + KERNELS * (int)place;
  float t = place - (int)place;
  cvec g[KERNELS];
  EACH(n, KERNELS) g[n] = mixed(table[n], 1 - t, table[KERNELS + n], t);
#if C == 1
  k[0][0][0][0] = scaled(g[0], p->tangent[0] * q->tangent[0] + p->tangent[1] * q->tangent[1]);
  k[0][1][0][0] = k[1][0][0][0] = (cvec){0};
  k[1][1][0][0] = g[1];
#else
  float across[2] = {-dz / r, dx / r}, apart = p != q;
  float twist = 2 * (p->tangent[0] * q->tangent[1] - p->tangent[1] * q->tangent[0]);
  EACH(c, 2) EACH(d, 2) {
    k[0][0][c][d] = mixed(g[0], p->normal[c] * q->normal[d], g[1],
                          p->tangent[c] * q->tangent[d] + (c - d) * twist);
    k[1][0][c][d] = scaled(g[2], -apart * p->normal[c] * across[d]);
    k[0][1][c][d] = scaled(g[2], apart * q->normal[d] * across[c]);
    k[1][1][c][d] = mixed(g[3], c == d, g[4], across[c] * across[d]);
  }
#endif
  if (p == q) EACH(c, C)
    k[0][0][c][c] = mixed(k[0][0][c][c], 1, *(const cvec *)b->dashpot, p->damping / p->length);
}

/* The block of `matrix`, which has `size` columns, between the sides `row` and `column`. A side's
 * own block is symmetric, so half of its pairs of points are summed, and the transpose is added. */
static void assemble(const band *b, const basis *row, const basis *column, cvec *matrix, long size,
                     cvec *scratch) {
  const long width = column->functions * C;
  const int is_own = row == column;
  cvec(*kernel)[2][2][C][C] = (void *)scratch, *half = (cvec *)(kernel + column->points);
  cvec *block = matrix + row->first * C * size + column->first * C;
  FOR(p, row->points) {
    const int points = is_own ? p + 1 : column->points;
    FOR(q, points) interaction(b, row->at + p, column->at + q, kernel[q]);
    if (is_own) FOR(n, 4 * C * C) scratch[4 * C * C * p + n] = scaled(scratch[4 * C * C * p + n], 0.5f);
    tested(column, points, 1, scratch, 2 * C * C, 2 * C, half + 2 * C * p * width, C, width);
  }
  FOR(c, C)
  tested(row, row->points, 1, half + c * width, C * width, column->functions, block + c * size, C * size, C);
  if (is_own) FOR(i, width) FOR(j, i + 1) block[i * size + j] = plus(block[i * size + j], block[j * size + i]);
}

INLINE void traction(const point *p, const cvec *stress, cvec *out) {
  EACH(c, C) out[c] = mixed(stress[c], p->normal[0], stress[c + 1], p->normal[1]);
}

/* Likewise, of a stress along and across a pipe's wall. */
INLINE void turned_traction(const point *p, const cvec *stress, cvec *out) {
  const float cosine = p->turn[0], sine = p->turn[1], *n = p->normal;
  const point local = {.normal = {cosine * n[0] + sine * n[1], cosine * n[1] - sine * n[0]}};
  cvec own[C];
  traction(&local, stress, own);
  out[0] = mixed(own[0], cosine, own[C - 1], -sine);
  out[C - 1] = mixed(own[0], sine, own[C - 1], cosine);
}

/* The first of four entries of the field's table about a place, and their Lagrange weights. */
INLINE int cubic(const band *b, int axis, double place, float *w) {
  int last = b->count[axis] - 1;
  float index = (place - b->origin[axis]) / b->step[axis];
  index = index > 0 ? index < last ? index : last : 0;
  int first = index < 1 ? 1 : index >= last - 1 ? last - 2 : (int)index;
  float t = index - first;
  w[0] = -t * (t - 1) * (t - 2) / 6, w[1] = (t * t - 1) * (t - 2) / 2;
  w[2] = -t * (t + 1) * (t - 2) / 2, w[3] = t * (t * t - 1) / 6;
  return first - 1;
}

/* Adds a port's known stress at x, from four rows of the table with the weights `by_depth`. */
INLINE void add_stress(const band *b, const ports *array, int port, double x, int row,
                       const float *by_depth, cvec *stress) {
  float by_x[4];
  long first = ((long)array->prototype[port] * b->count[1] + row) * b->count[0];
  first += cubic(b, 0, x - array->shift[port], by_x);
  const cvec *field = (const cvec *)b->field + first * STRESSES;
  FOR(i, 4) EACH(j, 4) EACH(n, STRESSES)
    stress[n] = mixed(stress[n], 1, field[(i * b->count[0] + j) * STRESSES + n], by_depth[i] * by_x[j]);
}

void known_stresses(const band *b, const ports *array, const double *places, int count, float *out) {
  FOR(p, count) {
    float by_depth[4];
    int row = cubic(b, 1, places[2 * p + 1], by_depth);
    FOR(port, array->count)
      add_stress(b, array, port, places[2 * p], row, by_depth, (cvec *)out + (p * array->count + port) * STRESSES);
  }
}

/* out[point][port][component]: the traction of each port's known field. */
static void tractions(const band *b, const ports *array, const basis *on, cvec *out) {
  FOR(p, on->points) {
    float by_depth[4];
    int row = cubic(b, 1, cimag(on->at[p].unrolled), by_depth);
    EACH(i, 4) by_depth[i] *= on->at[p].loading;
    FOR(port, array->count) {
      cvec stress[STRESSES] = {0};
      add_stress(b, array, port, creal(on->at[p].unrolled), row, by_depth, stress);
      turned_traction(on->at + p, stress, out + (p * array->count + port) * C);
    }
  }
}

/* loads[function][port][component]: the work of each port's known field on each jump. */
static void load(const band *b, const ports *array, const basis *on, cvec *loads, cvec *scratch) {
  const long stride = array->count * C;
  tractions(b, array, on, scratch);
  tested(on, on->points, 0, scratch, stride, array->count, loads + on->first * stride, stride, C);
}

/* Σ x y[r], without a conjugate, for `rows` of at most three that lie `stride` apart. */
INLINE void dots(const cvec *x, const cvec *y, long stride, int rows, int length, cvec *out) {
  const cvec *row[3] = {y, y + stride * (rows > 1), y + stride * (rows > 2 ? 2 : 0)};
  vec sum[3][4] = {0};
  FOR(k, length) EACH(r, 3) {
    vec re = in_register(row[r][k].re), im = in_register(row[r][k].im);
    sum[r][0] += x[k].re * re, sum[r][1] += x[k].im * re;
    sum[r][2] += x[k].re * im, sum[r][3] += x[k].im * im;
  }
  EACH(r, 3) out[r] = (cvec){sum[r][0] - sum[r][3], sum[r][1] + sum[r][2]};
}

struct source {
  int points;
  point *at;
  cvec *jumps; /* (ports, points, value or slope, components), each times the arc */
};

source *source_of(const band *b, const side *sides, int count, const double *bends,
                  const float *jumps, int port_count) {
  long points = 0;
  FOR(a, count) points += points_of(modes_of(sides + a, b));
  source *s = calloc(1, sizeof(source) + points * (sizeof(point) + 2 * C * port_count * sizeof(cvec)));
  if (!s) return NULL;
  *s = (source){points, (point *)(s + 1), (cvec *)((point *)(s + 1) + points)};
  const cvec *own = (const cvec *)jumps;
  for (int a = 0, first = 0; a < count; a++) {
    int modes = modes_of(sides + a, b);
    basis on = {points_of(modes), modes + 2, 0, s->at + first};
    if (!(on.weights = malloc(2L * on.points * on.functions * sizeof(float)))) return free(s), NULL;
    lay_out(b, sides + a, bends, &on);
    FOR(m, on.functions) FOR(port, port_count) FOR(c, C) {
      const cvec size = own[((long)m * port_count + port) * C + c];
      cvec *out = s->jumps + 2 * C * (port * points + first) + c;
      FOR(i, 2 * on.points) out[i * C] = mixed(out[i * C], 1, size, on.weights[2 * m * on.points + i]);
    }
    own += (long)on.functions * port_count * C, first += on.points;
    free(on.weights);
  }
  return s;
}

void free_source(source *s) { free(s); }

/* Adds to one side's `loads` the work of the waves that a source's jumps send out. */
static void load_from(const band *b, const source *s, int port_count, const basis *on, cvec *loads,
                      cvec *scratch) {
  const long length = 2L * C * s->points, stride = port_count * C;
  cvec *kernels = scratch, *forces = kernels + 2 * C * length, *work = forces + 2 * on->points * stride;
  FOR(p, on->points) {
    FOR(q, s->points) {
      cvec k[2][2][C][C];
      interaction(b, on->at + p, s->at + q, k);
      EACH(here, 2) EACH(c, C) EACH(there, 2) EACH(d, C)
        kernels[(here * C + c) * length + (2 * q + there) * C + d] = k[there][here][c][d];
    }
    for (int port = 0; port < port_count; port += 3) FOR(row, 2 * C) {
      cvec sums[3];
      dots(kernels + row * length, s->jumps + port * length, length, port_count - port, length, sums);
      for (int r = 0; r < 3 && port + r < port_count; r++)
        forces[(2 * p + row / C) * stride + (port + r) * C + row % C] = sums[r];
    }
  }
  tested(on, on->points, 1, forces, stride, port_count, work, stride, C);
  FOR(i, on->functions * stride) loads[on->first * stride + i] = plus(loads[on->first * stride + i], work[i]);
}

#define AT_ONCE (WAVENUMBERS_AT_ONCE * 2 * WAVES)

/* The work on one side's jumps of the plane waves from the wavenumber `first` on. */
static void plane_wave_loads(const band *b, const basis *on, int first, cvec *loads, cvec *scratch) {
  FOR(p, on->points) FOR(n, WAVENUMBERS_AT_ONCE) {
    const point *at = on->at + p;
    double depth = cimag(at->place), turn = (first + n + 0.5) * b->spacing * creal(at->place);
    float cosine = cosf(turn), sine = sinf(turn);
    float paths[2] = {depth - b->levels[0], b->levels[1] - depth};
    FOR(wave, WAVES) {
      const cvec *nu = (const cvec *)b->nu + (first + n) * C + wave % C;
      cvec size = exponential(scaled(*nu, -paths[wave / C])), lagged = {size.im, -size.re}, unit[C];
      EACH(sign, 2) {
        int column = (2 * n + sign) * WAVES + wave;
        traction(at, (const cvec *)b->stress + (2 * first * WAVES + column) * STRESSES, unit);
        cvec phase = mixed(size, cosine, lagged, sign ? -sine : sine);
        EACH(c, C) scratch[(p * AT_ONCE + column) * C + c] = times(unit[c], phase);
      }
    }
  }
  tested(on, on->points, 0, scratch, AT_ONCE * C, AT_ONCE, loads + on->first * AT_ONCE * C, AT_ONCE * C, C);
}

/* Adds the waves that leave the first `count` sides and return to them from the plate's faces. */
static void add_multiples(const band *b, const basis *on, int count, int table, cvec *matrix,
                          long size, cvec *scratch) {
  const int rows = (on[count - 1].first + on[count - 1].functions) * C;
  cvec *loads = scratch, *left = loads + rows * AT_ONCE, *right = left + rows * AT_ONCE;
  for (int first = 0; first < b->wavenumbers; first += WAVENUMBERS_AT_ONCE) {
    FOR(a, count) plane_wave_loads(b, on + a, first, loads, right + rows * AT_ONCE);
    /* The negative wavenumbers add the transpose of what the positive ones do. */
    FOR(i, rows) FOR(n, WAVENUMBERS_AT_ONCE) FOR(wave, WAVES) {
      const cvec *own = loads + (i / C * AT_ONCE + 2 * n * WAVES) * C + i % C;
      const cvec *returns = (const cvec *)b->returns;
      returns += ((table * b->wavenumbers + first + n) * WAVES + wave) * WAVES;
      cvec back = {0};
      EACH(sent, WAVES) back = plus(back, times(returns[sent], own[(WAVES + sent) * C]));
      long slot = i * AT_ONCE + 2 * (n * WAVES + wave);
      left[slot] = right[slot + 1] = own[wave * C], left[slot + 1] = right[slot] = back;
    }
    FOR(j, rows) for (int i = j; i < rows; i += 3) {
      cvec sums[3];
      dots(left + j * AT_ONCE, right + i * AT_ONCE, AT_ONCE, rows - i, AT_ONCE, sums);
      for (int r = 0; r < 3 && i + r < rows; r++)
        matrix[(i + r) * size + j] = plus(matrix[(i + r) * size + j], sums[r]);
    }
  }
}

/* A = L Lᵀ in the first `size` of the rows; the others, which are loads t, become L⁻¹ t. Damping
 * makes the imaginary part of A definite, so no pivot is small. */
static void factorise(cvec *rows, int size, int count) {
  FOR(j, size) {
    cvec inverse = {0};
    for (int i = j; i < count; i += 3) {
      cvec sums[3], *entry = rows + (long)i * size + j;
      dots(rows + (long)j * size, rows + (long)i * size, size, count - i, j, sums);
      for (int r = 0; r < 3 && i + r < count; r++, entry += size) {
        *entry = mixed(*entry, 1, sums[r], -1);
        if (i + r == j) FOR(lane, 8) {
          double complex root = 1 / csqrt(COMPLEX(entry->re[lane], entry->im[lane]));
          inverse.re[lane] = creal(root), inverse.im[lane] = cimag(root);
        }
        *entry = times(*entry, inverse);
      }
    }
  }
}

/* The joined functions' rows of `matrix`, of which the lower triangle is filled. */
static void gather(const function *joined, int count, const cvec *matrix, long size, cvec *rows) {
  const long width = count * C;
  FOR(i, width) FOR(j, i + 1) {
    const function *f = joined + i / C, *g = joined + j / C;
    cvec sum = {0};
    FOR(s, f->terms) FOR(t, g->terms) {
      long a = f->index[s] * C + i % C, b = g->index[t] * C + j % C;
      sum = mixed(sum, 1, matrix[a < b ? b * size + a : a * size + b], f->sign[s] * g->sign[t]);
    }
    rows[i * width + j] = sum;
  }
}

/* Those rows at one band's frequencies, from their values at the nodes. */
static void interpolate(const cvec *at_nodes, long width, const vec *shares, cvec *rows) {
  FOR(i, width) FOR(j, i + 1) {
    const float *known = (const float *)(at_nodes + i * width + j);
    cvec sum = {0};
    EACH(node, 8) sum.re += shares[node] * known[node], sum.im += shares[node] * known[8 + node];
    rows[i * width + j] = sum;
  }
}

/* The further rows: each port's loads on the joined functions. */
static void gather_loads(const function *joined, int count, const cvec *loads, int port_count,
                         cvec *rows) {
  const long width = count * C;
  FOR(port, port_count) FOR(j, width) {
    const function *f = joined + j / C;
    cvec sum = {0};
    FOR(s, f->terms)
      sum = mixed(sum, 1, loads[((long)f->index[s] * port_count + port) * C + j % C], f->sign[s]);
    rows[(width + port) * width + j] = sum;
  }
}

/* From the rows that `factorise` has left, each port's jump -A⁻¹ t in each side's own functions. */
static void solve_for_jumps(const function *joined, int kept, cvec *rows, int port_count,
                            cvec *jumps) {
  const long width = kept * C;
  cvec *solved = rows + width * width;
  for (long j = width - 1; j >= 0; j--) {
    const cvec *row = rows + j * width;
    vec square = row[j].re * row[j].re + row[j].im * row[j].im;
    cvec inverse = {row[j].re / square, -row[j].im / square};
    const function *f = joined + j / C;
    FOR(port, port_count) {
      cvec *own = solved + port * width, value = scaled(times(own[j], inverse), -1);
      FOR(i, j) own[i] = plus(own[i], times(row[i], value));
      FOR(s, f->terms) {
        cvec *out = jumps + ((long)f->index[s] * port_count + port) * C + j % C;
        *out = mixed(*out, 1, value, f->sign[s]);
      }
    }
  }
}

/* -tᵀ A⁻¹ t for each pair, from the rows L⁻¹ t. */
static void read_off(const ports *array, const cvec *solved, int width, float *spectra, long stride) {
  for (int pair = 0, run; pair < array->pairs; pair += run) {
    const int *first = array->first + pair, *second = array->second + pair;
    int apart = pair + 1 < array->pairs ? second[1] - second[0] : 0;
    for (run = 1; run < 3 && pair + run < array->pairs; run++)
      if (first[run] != first[0] || second[run] != second[0] + run * apart) break;
    cvec sums[3];
    dots(solved + *first * width, solved + *second * width, apart * width, run, width, sums);
    FOR(r, run) FOR(lane, 8) {
      float *out = spectra + (pair + r) * stride + 2 * lane;
      out[0] = -sums[r].re[lane], out[1] = -sums[r].im[lane];
    }
  }
}

int echoes(const group *g, const ports *array, const side *sides, int count, const double *bends,
           int returning, const source *const *faces, float *spectra, long stride, float *jumps) {
  basis on[count];
  long functions = 0, points = 0, weights = 0, most = 0, sources = 0;
  FOR(a, count) {
    int modes = modes_of(sides + a, g->nodes);
    on[a] = (basis){points_of(modes), modes + 2, functions};
    functions += modes + 2, points += on[a].points, weights += 2L * on[a].points * (modes + 2);
    most = on[a].points > most ? on[a].points : most;
  }
  if (faces) sources = faces[g->count - 1]->points;
  const long size = functions * C, load_count = size * array->count;
  const long spare = size * 3 * AT_ONCE + most * C * (2 * C * (most + 2) + array->count + AT_ONCE) +
                     (faces ? C * (4 * C * sources + 3 * most * array->count) : 0);
  const long bytes = (2 * (size * size + load_count) + spare) * sizeof(cvec) +
                     points * sizeof(point) + weights * sizeof(float);
  char *memory = malloc(bytes + 64);
  if (!memory) return 0;
  cvec *matrix = (cvec *)(memory + (-(size_t)memory & 63)), *loads = matrix + size * size;
  cvec *rows = loads + load_count, *scratch = rows + size * size + load_count;
  point *at = (point *)(scratch + spare);
  float *weight = (float *)(at + points);

  FOR(a, count) {
    on[a].at = at, on[a].weights = weight;
    at += on[a].points, weight += 2 * on[a].points * on[a].functions;
    lay_out(g->nodes, sides + a, bends, on + a);
    FOR(other, a + 1) assemble(g->nodes, on + a, on + other, matrix, size, scratch);
  }
  int table = returning == count ? 0 : sides[count - 1].start[1] > 0 ? 1 : 2;
  if (returning) add_multiples(g->bands, on, returning, table, matrix, size, scratch);
  function joined[functions];
  const int kept = join(sides, on, count, joined), width = kept * C;
  gather(joined, kept, matrix, size, rows);
  if (g->shares) memcpy(matrix, rows, (long)width * width * sizeof(cvec));

  FOR(n, g->count) {
    const band *b = g->bands + n;
    memset(loads, 0, load_count * sizeof(cvec));
    FOR(a, count) {
      if (sides[a].loaded) load(b, array, on + a, loads, scratch);
      if (faces) load_from(b, faces[n], array->count, on + a, loads, scratch);
    }
    if (g->shares) interpolate(matrix, width, (const vec *)g->shares + 8 * n, rows);
    gather_loads(joined, kept, loads, array->count, rows);
    factorise(rows, width, width + array->count);
    read_off(array, rows + (long)width * width, width, spectra + 16 * n, stride);
  }
  if (jumps) solve_for_jumps(joined, kept, rows, array->count, (cvec *)jumps);
  free(memory);
  return 1;
}

/* Even steps round a hole, and as its functions cos nθ and sin nθ of unit norm. */
static void lay_out_a_hole(const double *hole, basis *on) {
  FOR(p, on->points) {
    const double complex turn = cexp(2 * I * M_PI * p / on->points);
    double complex wave = 2 * sqrt(M_PI * hole[2]) / on->points;
    on->at[p] = (point){.unrolled = COMPLEX(hole[0], hole[1]) + hole[2] * turn, .turn = {1, 0},
                        .normal = {creal(turn), cimag(turn)}, .loading = 1};
    FOR(n, on->functions / 2) {
      on->weights[2 * (2 * n * on->points + p)] = creal(wave) / (n ? 1 : M_SQRT2);
      on->weights[2 * ((2 * n + 1) * on->points + p)] = cimag(wave);
      wave *= turn;
    }
  }
}

int hole_echoes(const band *b, const ports *array, const double *hole, int orders,
                const float *factors, float *spectra, long stride) {
  basis on = {2 * orders + SPARE_MODES, 2 * orders};
  const long across = array->count * C, width = on.functions * C;
  char *memory = malloc((on.points + on.functions) * across * sizeof(cvec) + 64 +
                        on.points * (sizeof(point) + 2 * on.functions * sizeof(float)));
  if (!memory) return 0;
  cvec *rows = (cvec *)(memory + (-(size_t)memory & 63)), *loads = rows + on.points * across;
  on.at = (point *)(loads + on.functions * across), on.weights = (float *)(on.at + on.points);
  lay_out_a_hole(hole, &on);
  tractions(b, array, &on, rows);
  if (C == 2) FOR(p, on.points) FOR(port, array->count) {
    const float *n = on.at[p].normal;
    cvec *t = rows + p * across + port * C, radial = mixed(t[0], n[0], t[C - 1], n[1]);
    t[C - 1] = mixed(t[0], -n[1], t[C - 1], n[0]), t[0] = radial;
  }
  tested(&on, on.points, 0, rows, across, array->count, loads, across, C);
  FOR(port, array->count) FOR(n, orders) FOR(odd, 2) {
    const cvec *inverse = (const cvec *)factors + n * (2 * C - 1), *own = loads + port * C;
    const cvec radial = own[(2 * n + odd) * across], round = own[(2 * n + !odd) * across + C - 1];
    cvec *row = rows + port * width + (2 * n + odd) * C;
    row[0] = times(inverse[0], radial);
    if (C == 2) row[C - 1] = mixed(times(inverse[C - 1], radial), 1, times(inverse[2 * C - 2], round), 1 - 2 * odd);
  }
  read_off(array, rows, width, spectra, stride);
  free(memory);
  return 1;
}
