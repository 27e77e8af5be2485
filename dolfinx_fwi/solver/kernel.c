/* Central differences for a block of shots, on the rows of a sparse matrix.
 *
 * The shots of one unknown lie side by side, so every operation is a whole vector. Rows are
 * ordered so that a chunk couples only to the chunks next to it; a pass then sweeps a front
 * over the chunks and takes several time steps while they are in cache.
 *
 * The build defines LANES, the shots in a vector, and VECTORS, the vectors in a block. It prepends
 * kernel.h.
 */
#include <string.h>
#if defined(__SSE__)
#include <immintrin.h>
#endif

#if LANES == 16
#define STREAM(to, x) _mm512_stream_ps((float *)(to), x)
#elif LANES == 8
#define STREAM(to, x) _mm256_stream_ps((float *)(to), x)
#else
#define STREAM(to, x) (*(to) = (x))
#endif

#define EACH _Pragma("GCC unroll 16") for (int v = 0; v < VECTORS; v++)
#define UNROLLED _Pragma("GCC unroll 7")
#define INLINE static inline __attribute__((always_inline))
#define BLOWN_UP 1e15f /* forces are scaled to 1 */

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef vec shots[VECTORS];

/* Denormals fill the front of every wave and are a hundred times slower. */
static unsigned long flush_denormals(int on, unsigned long saved) {
#if defined(__SSE__)
  unsigned long before = _mm_getcsr();
  _mm_sfence();
  _mm_setcsr(on ? before | 0x8040 : saved);
#elif defined(__aarch64__)
  unsigned long before;
  __asm__ volatile("mrs %0, fpcr" : "=r"(before));
  __asm__ volatile("msr fpcr, %0" : : "r"(on ? before | 1ul << 24 : saved));
#else
  unsigned long before = saved + 0 * on;
#endif
  return before;
}

INLINE float total(vec x) {
  typedef float quarter __attribute__((vector_size(16)));
  quarter parts[LANES / 4];
  memcpy(parts, &x, sizeof x);
  for (int k = 1; k < LANES / 4; k++) parts[0] += parts[k];
  return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
}

/* One time step's share of a job. */
typedef struct {
  const shots *now, *signals;
  shots *next; /* holds the previous step on entry */
  shots *traces, *snapshot;
  double *sums; /* null unless this step is correlated with the snapshot */
} moment;

/* An address with an index in it would cost each product a further micro-operation. */
INLINE const vec *in_register(const vec *address) {
  __asm__("" : "+r"(address));
  return address;
}

/* A product takes four cycles and two can start in each, so narrow blocks keep several sums. */
#define SUMS (VECTORS > 5 ? 1 : VECTORS > 2 ? 2 : 4)

INLINE void add_entries(vec *sum, const entry *e, const entry *end, const shots *x) {
  shots sums[SUMS] = {0};
  EACH sums[0][v] = sum[v];
  for (; e + SUMS <= end; e += SUMS) UNROLLED for (int k = 0; k < SUMS; k++) {
    const vec *from = in_register(x[e[k].column]);
    EACH sums[k][v] += e[k].weight * from[v];
  }
  for (; e < end; e++) EACH sums[0][v] += e->weight * x[e->column][v];
  UNROLLED for (int k = 1; k < SUMS; k++) EACH sums[0][v] += sums[k][v];
  EACH sum[v] = sums[0][v];
}

/* Σ over shots of (a_i - a_j)(b_i - b_j). */
INLINE float across(const vec *a_i, const vec *a_j, const vec *b_i, const vec *b_j) {
  vec sum = {0};
  EACH sum += (a_i[v] - a_j[v]) * (b_i[v] - b_j[v]);
  return total(sum);
}

/* Any rows. */
INLINE void step_rows(const plan *p, moment m, int begin, int end, int correlating) {
  for (int row = begin; row < end; row++) {
    shots sum;
    EACH sum[v] = p->previous_weight[row] * m.next[row][v];
    add_entries(sum, p->entries + p->row_start[row], p->entries + p->row_start[row + 1], m.now);
    for (int k = p->ports_before[row]; k < p->ports_before[row + 1]; k++) {
      int port = p->port[k], next_step = port + p->ports;
      EACH sum[v] += p->port_force[k] * m.signals[port][v];
      EACH __builtin_prefetch(&m.signals[next_step][v]);
      if (!m.traces) continue;
      EACH m.traces[port][v] += p->port_reading[k] * m.now[row][v];
      EACH __builtin_prefetch(&m.traces[next_step][v]);
    }
    int i = correlating ? p->watched_before[row] : 0;
    if (correlating && i < p->watched_before[row + 1]) {
      vec inertia = {0};
      EACH inertia += (sum[v] - 2 * m.now[row][v] + m.next[row][v]) * m.snapshot[i][v];
      m.sums[i] += total(inertia);
      for (int k = p->pair_start[i]; k < p->pair_start[i + 1]; k++) {
        int j = p->partner[k];
        m.sums[p->watched + k] +=
            across(m.now[row], m.now[p->watched_row[j]], m.snapshot[i], m.snapshot[j]);
      }
    }
    EACH m.next[row][v] = sum[v];
  }
}

/* The same for rows that have no port and are not correlated, which is nearly all the work. */
static __attribute__((noinline)) void step_plain(const plan *p, const moment *m, int begin, int end) {
  const shots *now = m->now;
  const entry *entries = p->entries;
  const int *starts = p->row_start;
  const float *previous_weight = p->previous_weight;
  shots *restrict next = m->next;
  for (long row = begin; row < end; row++) {
    shots sum;
    EACH sum[v] = previous_weight[row] * next[row][v];
    add_entries(sum, entries + starts[row], entries + starts[row + 1], now);
    EACH next[row][v] = sum[v];
  }
}

/* The same for a grid's rows of `count` entries, each a shifted copy of the one before. They have
 * no port, and no index is looked up but the first row's. */
INLINE void step_stencil(const plan *p, moment m, int begin, int end, int count, int correlating) {
  const entry *e = p->entries + p->row_start[begin];
  const int i = p->watched_before[begin], first_pair = p->pair_start[i], pairs = count / 2;
  const shots *near[7], *partner[3], *partner_then[3];
  UNROLLED for (int k = 0; k < count; k++) near[k] = m.now + e[k].column;
  UNROLLED for (int k = 0; correlating && k < pairs; k++) {
    partner[k] = m.now + p->watched_row[p->partner[first_pair + k]];
    partner_then[k] = m.snapshot + p->partner[first_pair + k];
  }
  const float *previous_weight = p->previous_weight + begin;
  double *pair_sums = correlating ? m.sums + p->watched + first_pair : 0;
  for (long n = 0; n < end - begin; n++, e += count) {
    float weight[7], on_previous = previous_weight[n];
    vec inertia = {0}, stiffness[3] = {{0}};
    UNROLLED for (int k = 0; k < count; k++) weight[k] = e[k].weight;
    EACH {
      vec here = near[0][n][v], previous = m.next[begin + n][v];
      vec sum = on_previous * previous + weight[0] * here;
      UNROLLED for (int k = 1; k < count; k++) sum += weight[k] * near[k][n][v];
      if (correlating) {
        vec then = m.snapshot[i + n][v];
        inertia += (sum - 2 * here + previous) * then;
        UNROLLED for (int k = 0; k < pairs; k++)
          stiffness[k] += (here - partner[k][n][v]) * (then - partner_then[k][n][v]);
      }
      m.next[begin + n][v] = sum;
    }
    if (correlating) {
      m.sums[i + n] += total(inertia);
      UNROLLED for (int k = 0; k < pairs; k++) pair_sums[n * pairs + k] += total(stiffness[k]);
    }
  }
}

/* Constant arguments give each case a loop of its own, with nothing to decide inside. */
static __attribute__((noinline)) void step_run(const plan *p, const moment *m, int begin, int end,
                                               int stencil) {
  if (m->sums && p->watched_before[begin] < p->watched_before[end]) {
    if (stencil == 5) step_stencil(p, *m, begin, end, 5, 1);
    else if (stencil == 7) step_stencil(p, *m, begin, end, 7, 1);
    else step_rows(p, *m, begin, end, 1);
  } else {
    if (stencil == 5) step_stencil(p, *m, begin, end, 5, 0);
    else if (stencil == 7) step_stencil(p, *m, begin, end, 7, 0);
    else if (p->ports_before[begin] == p->ports_before[end]) step_plain(p, m, begin, end);
    else step_rows(p, *m, begin, end, 0);
  }
}

/* Rows with a consistent mass hold a force in `next`. Solve L D U for their acceleration x. */
static void solve_coupled(const plan *p, int chunk, moment m, const shots *coasting, shots *x) {
  const int first = p->first_coupled[chunk], end = p->first_coupled[chunk + 1];
  for (int i = first; i < end; i++) {
    shots sum;
    EACH sum[v] = m.next[p->coupled_row[i]][v];
    add_entries(sum, p->lower + p->lower_start[i], p->lower + p->lower_start[i + 1], x);
    EACH x[i][v] = sum[v];
  }
  for (int i = end - 1; i >= first; i--) {
    shots sum;
    EACH sum[v] = p->inverse_pivot[i] * x[i][v];
    add_entries(sum, p->upper + p->upper_start[i], p->upper + p->upper_start[i + 1], x);
    EACH x[i][v] = sum[v], m.next[p->coupled_row[i]][v] = coasting[i][v] + sum[v];
  }
  static const shots rest;
  for (int k = p->first_mass_pair[chunk]; m.sums && k < p->first_mass_pair[chunk + 1]; k++) {
    const int *pair = p->mass_pair + 4 * k;
    m.sums[p->watched + p->pair_start[p->watched] + k] +=
        across(pair[0] < 0 ? rest : x[pair[0]], pair[1] < 0 ? rest : x[pair[1]],
               m.snapshot[pair[2]], pair[3] < 0 ? rest : m.snapshot[pair[3]]);
  }
}

static void step_chunk(const plan *p, const job *j, int chunk, int step) {
  int slot = j->slot[step], horizon = step + 1 < p->steps - step ? step + 1 : p->steps - step;
  moment m = {
      .now = (shots *)j->state + (long)(step & 1) * p->rows,
      .next = (shots *)j->state + (long)(~step & 1) * p->rows,
      .signals = (const shots *)j->signals + (long)(step - j->begins) * p->ports,
      .traces = j->traces ? (shots *)j->traces + (long)(step - j->begins) * p->ports : 0,
      .snapshot = slot < 0 ? 0 : (shots *)j->snapshots + (long)slot * p->watched,
      .sums = slot < 0 ? 0 : j->sums,
  };
  shots *coasting = (shots *)j->scratch;
  for (int i = p->first_coupled[chunk]; i < p->first_coupled[chunk + 1]; i++)
    EACH coasting[i][v] = 2 * m.now[p->coupled_row[i]][v] - m.next[p->coupled_row[i]][v];

  for (int run = p->first_run[chunk]; run < p->first_run[chunk + 1]; run++) {
    int begin = p->run_start[run], end = p->run_start[run + 1];
    if (m.snapshot && !m.sums)
      for (int i = p->watched_before[begin], stop = p->watched_before[end]; i < stop; i++) {
        const vec *from = m.now[p->watched_row[i]];
        EACH STREAM(&m.snapshot[i][v], from[v]);
      }
    /* Skip rows that no wave has reached yet, or from which none can still reach a port. */
    while (begin < end && p->delay[begin] > horizon) begin++;
    while (begin < end && p->delay[end - 1] > horizon) end--;
    if (begin < end) step_run(p, &m, begin, end, p->stencil[run]);
  }
  solve_coupled(p, chunk, m, coasting, coasting + p->coupled);
}

int march(const plan *p, const job *j, int first, int last) {
  unsigned long saved = flush_denormals(1, 0);
  int depth = last - first, sound = 1;
  const shots *latest = (const shots *)j->state + (long)(last & 1) * p->rows;
  for (int front = 0; front < p->chunks + depth - 1; front++) {
    for (int k = front < p->chunks ? 0 : front - p->chunks + 1; k < depth && k <= front; k++)
      step_chunk(p, j, front - k, first + k);
    int done = front - depth + 1;
    if (done < 0) continue;
    /* An instability spreads, so every seventh row will tell. */
    int end = p->run_start[p->first_run[done + 1]];
    for (int row = p->run_start[p->first_run[done]]; row < end; row += 7)
      sound &= __builtin_fabsf(latest[row][0][0]) < BLOWN_UP;
  }
  flush_denormals(0, saved);
  return sound;
}
