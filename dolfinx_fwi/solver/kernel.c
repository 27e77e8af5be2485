/* Central differences for a block of shots, on the rows of a sparse matrix.
 *
 * The shots of one unknown lie side by side, so every operation is a whole vector. Rows are
 * ordered so that a chunk couples only to the chunks next to it; a pass then sweeps a front
 * over the chunks and takes several time steps while they are in cache. A grid's tiles are stepped
 * by a loop that is written for their stencil, and any other row by `step_rows`.
 *
 * The build defines LANES, the shots in a vector, and VECTORS, the vectors in a block. It prepends
 * kernel.h.
 */
#include <string.h>
#if defined(__SSE__)
#include <immintrin.h>
#endif

#if LANES == 16 && defined(__AVX512F__)
#define STREAM(to, x) _mm512_stream_ps((float *)(to), x)
#elif LANES == 8
#define STREAM(to, x) _mm256_stream_ps((float *)(to), x)
#else
#define STREAM(to, x) (*(to) = (x))
#endif

#define EACH _Pragma("GCC unroll 16") for (int v = 0; v < VECTORS; v++)
#define UNROLLED _Pragma("GCC unroll 7")
#define INLINE static inline __attribute__((always_inline))
#define CORRELATED_AT_ONCE 32 /* rows, which stay in the first cache meanwhile */
#define PREFETCHED_ROWS 64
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
  parts[0] += (quarter){parts[0][2], parts[0][3], parts[0][2], parts[0][3]};
  return parts[0][0] + parts[0][1];
}

/* One time step's share of a job. */
typedef struct {
  const shots *now, *signals;
  shots *next; /* holds the previous step on entry */
  shots *traces, *snapshot;
  double *sums; /* null unless this step is correlated with the snapshot */
  double *lower_sums;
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

static __attribute__((noinline)) void step_rows(const plan *p, const moment *m, int begin, int end) {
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

/* Adds the ports' forces to some rows that have been stepped, and takes their readings. */
INLINE void drive(const plan *p, moment m, int begin, int end) {
  for (int k = p->ports_before[begin], last = p->ports_before[end]; k < last; k++) {
    const long row = p->port_row[k], port = p->port[k], next_step = port + p->ports;
    const float force = p->port_force[k], reading = p->port_reading[k];
    EACH m.next[row][v] += force * m.signals[port][v];
    EACH __builtin_prefetch(&m.signals[next_step][v]);
    if (!m.traces) continue;
    EACH m.traces[port][v] += reading * m.now[row][v];
    EACH __builtin_prefetch(&m.traces[next_step][v]);
  }
}

/* Of some rows that have been stepped. `previous` holds what they were, from `begin` on. */
static __attribute__((noinline)) void correlate(const plan *p, moment m, int begin, int end,
                                                const shots *previous) {
  const int *watched_row = p->watched_row, *pair_start = p->pair_start;
  const int *partner = p->partner, *partner_row = p->partner_row;
  const long first = p->watched_before[begin], last = p->watched_before[end];
  if (first == last) return;
  /* The snapshot comes from main memory, and the furthest partner is the first to need it. */
  const long furthest = pair_start[last] > pair_start[first] ? partner[pair_start[last] - 1] : last;
  const shots *coming = m.snapshot + furthest + PREFETCHED_ROWS - last;
  double *pair_sums = m.sums + p->watched;
  for (long i = first; i < last; i++) {
    const long row = watched_row[i];
    shots here, then;
    vec inertia = {0};
    EACH if (v * LANES % 16 == 0) __builtin_prefetch(&coming[i][v]);
    EACH here[v] = m.now[row][v], then[v] = m.snapshot[i][v];
    EACH inertia += (m.next[row][v] - 2 * here[v] + previous[row - begin][v]) * then[v];
    m.sums[i] += total(inertia);
    if (m.lower_sums) {
      vec value = {0}, difference = {0};
      EACH value += here[v] * then[v], difference += (here[v] - previous[row - begin][v]) * then[v];
      m.lower_sums[2 * i] += total(value), m.lower_sums[2 * i + 1] += total(difference);
    }
    for (long k = pair_start[i]; k < pair_start[i + 1]; k++)
      pair_sums[k] += across(here, in_register(m.now[partner_row[k]]), then,
                             in_register(m.snapshot[partner[k]]));
  }
}

static void step_run(const plan *p, const job *j, moment m, int run, int horizon) {
  const int first = p->run_start[run], tile = p->first_tile[run];
  const int unit = tile < 0 ? 1 : p->tile_rows;
  int begin = first, end = p->run_start[run + 1];
  /* Skip rows that no wave has reached yet, or from which none can still reach a port. */
  while (begin < end && p->delay[begin] > horizon) begin += unit;
  while (begin < end && p->delay[end - 1] > horizon) end -= unit;
  const int correlating = m.sums && p->watched_before[begin] < p->watched_before[end];
  const int batch = correlating ? (CORRELATED_AT_ONCE + unit - 1) / unit * unit : end - begin;
  shots previous[CORRELATED_AT_ONCE + unit];
  for (; begin < end; begin += batch) {
    const int stop = begin + batch < end ? begin + batch : end;
    for (int row = begin; correlating && row < stop; row++)
      EACH previous[row - begin][v] = m.next[row][v];
    if (tile < 0) {
      step_rows(p, &m, begin, stop);
    } else {
      const long n = tile + (begin - first) / unit;
      j->step_tiles(m.now, m.next, p->neighbour_rows + n * p->tile_neighbours, p->tile_block + n,
                    p->tile_weights, (stop - begin) / unit);
    }
    drive(p, m, begin, stop);
    for (long row = begin; j->forces && row < stop; row++)
      EACH m.next[row][v] += ((const shots *)j->forces)[row][v];
    if (correlating) correlate(p, m, begin, stop, previous);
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
      .lower_sums = j->lower_sums,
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
    step_run(p, j, m, run, horizon);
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

void add_product(const product *p) {
  unsigned long saved = flush_denormals(1, 0);
  for (long row = 0; row < p->rows; row++)
    if (p->row_start[row] < p->row_start[row + 1])
      add_entries(((shots *)p->sum)[row], p->entries + p->row_start[row],
                  p->entries + p->row_start[row + 1], (const shots *)p->factor);
  flush_denormals(0, saved);
}
