/* Central differences for a block of shots, on the rows of a sparse matrix.
 *
 * The shots of one unknown lie side by side, so every operation is a whole vector. Rows are
 * ordered so that a chunk couples only to the chunks next to it; a pass then sweeps a front
 * over the chunks and takes several time steps while they are in cache.
 *
 * The build defines VECTORS, the number of vectors in a block, and prepends kernel.h.
 */
#include <string.h>
#if defined(__SSE__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 16
#define STREAM(to, x) _mm512_stream_ps((float *)(to), x)
#elif defined(__AVX__)
#define LANES 8
#define STREAM(to, x) _mm256_stream_ps((float *)(to), x)
#else
#define LANES 4
#define STREAM(to, x) (*(to) = (x))
#endif

#define EACH _Pragma("GCC unroll 16") for (int v = 0; v < VECTORS; v++)
#define BLOWN_UP 1e15f /* forces are scaled to 1 */

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef vec shots[VECTORS];

int lanes(void) { return LANES; }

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

static inline float total(vec x) {
  typedef float quarter __attribute__((vector_size(16)));
  quarter parts[LANES / 4];
  memcpy(parts, &x, sizeof x);
  for (int k = 1; k < LANES / 4; k++) parts[0] += parts[k];
  return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
}

/* next[row] holds the previous step on entry. */
static inline __attribute__((always_inline)) void
step_row(const entry *e, int count, float recall, const shots *restrict now, vec *restrict next) {
  shots sum;
  EACH sum[v] = recall * next[v];
  _Pragma("GCC unroll 5") for (int k = 0; k < count; k++) {
    const vec *neighbour = now[e[k].column];
    EACH sum[v] += e[k].weight * neighbour[v];
  }
  EACH next[v] = sum[v];
}

static void step_rows(const plan *p, int begin, int end, const shots *now, shots *next) {
  const int *start = p->row_start;
  const entry *entries = p->entries;
  const float *recall = p->recall;
  for (int row = begin; row < end; row++) {
    int count = start[row + 1] - start[row];
    /* The stencils of grids get unrolled copies. */
    if (count == 5) step_row(entries + start[row], 5, recall[row], now, next[row]);
    else if (count == 7) step_row(entries + start[row], 7, recall[row], now, next[row]);
    else step_row(entries + start[row], count, recall[row], now, next[row]);
  }
}

static void use_ports(const plan *p, int chunk, const shots *now, shots *next,
                      const shots *signals, shots *traces) {
  for (int k = p->port_start[chunk]; k < p->port_start[chunk + 1]; k++) {
    int row = p->port_row[k], port = p->port[k];
    EACH next[row][v] += p->port_force[k] * signals[port][v];
    if (traces) EACH traces[port][v] += p->port_reading[k] * now[row][v];
  }
}

/* Rows with a consistent mass hold a force in `next`. Solve L D U for their acceleration. */
static void solve_coupled(const plan *p, shots *next, const shots *coasting, shots *x) {
  for (int i = 0; i < p->coupled; i++) {
    EACH x[i][v] = next[p->coupled_row[i]][v];
    step_row(p->lower + p->lower_start[i], p->lower_start[i + 1] - p->lower_start[i], 1, x, x[i]);
  }
  for (int i = p->coupled - 1; i >= 0; i--) {
    step_row(p->upper + p->upper_start[i], p->upper_start[i + 1] - p->upper_start[i],
             p->inverse_pivot[i], x, x[i]);
    EACH next[p->coupled_row[i]][v] = coasting[i][v] + x[i][v];
  }
}

/* Σ over shots of (a_i - a_j)(b_i - b_j). */
static inline float across(const vec *a_i, const vec *a_j, const vec *b_i, const vec *b_j) {
  vec sum = {0};
  EACH sum += (a_i[v] - a_j[v]) * (b_i[v] - b_j[v]);
  return total(sum);
}

/* `change` holds the previous step of the watched rows on entry. */
static void correlate(const plan *p, int chunk, const shots *now, const shots *next, shots *change,
                      const shots *forward, double *sums) {
  const int *row = p->watched_row, begin = p->watched_start[chunk];
  double *stiffness = sums + p->watched, *mass = stiffness + p->stiffness_start[p->watched];
  for (int i = begin; i < p->watched_start[chunk + 1]; i++) {
    vec sum = {0};
    EACH {
      vec second_difference = (next[row[i]][v] - now[row[i]][v]) -
                              (now[row[i]][v] - change[i - begin][v]);
      change[i - begin][v] = second_difference;
      sum += second_difference * forward[i][v];
    }
    sums[i] += total(sum);
    for (int k = p->stiffness_start[i]; k < p->stiffness_start[i + 1]; k++) {
      int j = p->stiffness_partner[k];
      stiffness[k] += across(now[row[i]], now[row[j]], forward[i], forward[j]);
    }
  }
  for (int k = 0; k < p->mass_pairs; k++) { /* with a consistent mass there is one chunk */
    int i = p->mass_pair[2 * k], j = p->mass_pair[2 * k + 1];
    mass[k] += across(change[i], change[j], forward[i], forward[j]);
  }
}

static void step_chunk(const plan *p, const job *j, int chunk, int step) {
  shots *now = (shots *)j->state + (long)(step & 1) * p->rows;
  shots *next = (shots *)j->state + (long)(~step & 1) * p->rows;
  shots *coasting = (shots *)j->scratch, *solution = coasting + p->coupled;
  shots *change = solution + p->coupled;
  int slot = j->slot[step], begin = p->watched_start[chunk], end = p->watched_start[chunk + 1];
  shots *snapshot = slot < 0 ? 0 : (shots *)j->snapshots + (long)slot * p->watched;

  if (snapshot && j->sums)
    for (int i = begin; i < end; i++) EACH change[i - begin][v] = next[p->watched_row[i]][v];
  else if (snapshot)
    for (int i = begin; i < end; i++) EACH STREAM(&snapshot[i][v], now[p->watched_row[i]][v]);
  for (int i = 0; i < p->coupled; i++)
    EACH coasting[i][v] = 2 * now[p->coupled_row[i]][v] - next[p->coupled_row[i]][v];

  step_rows(p, p->awake[2 * chunk], p->awake[2 * chunk + 1], now, next);
  use_ports(p, chunk, now, next, (const shots *)j->signals + (long)step * p->ports,
            j->traces ? (shots *)j->traces + (long)step * p->ports : 0);
  solve_coupled(p, next, coasting, solution);
  if (snapshot && j->sums) correlate(p, chunk, now, next, change, snapshot, j->sums);
}

/* Trim each chunk to the rows that a wave has reached and that can still reach a port. */
static void find_awake_rows(const plan *p, int first, int last) {
  int horizon = last < p->steps - first ? last : p->steps - first;
  for (int chunk = 0; chunk < p->chunks; chunk++) {
    int begin = p->chunk_start[chunk], end = p->chunk_start[chunk + 1];
    while (begin < end && p->delay[begin] > horizon) begin++;
    while (begin < end && p->delay[end - 1] > horizon) end--;
    p->awake[2 * chunk] = begin;
    p->awake[2 * chunk + 1] = end;
  }
}

int march(const plan *p, const job *j, int first, int last) {
  unsigned long saved = flush_denormals(1, 0);
  int depth = last - first, sound = 1;
  const shots *latest = (const shots *)j->state + (long)(last & 1) * p->rows;
  find_awake_rows(p, first, last);
  for (int front = 0; front < p->chunks + depth - 1; front++) {
    for (int k = front < p->chunks ? 0 : front - p->chunks + 1; k < depth && k <= front; k++)
      step_chunk(p, j, front - k, first + k);
    int done = front - depth + 1; /* an instability spreads, so every fourth row will tell */
    if (done >= 0)
      for (int row = p->awake[2 * done]; row < p->awake[2 * done + 1]; row += 4)
        sound &= __builtin_fabsf(latest[row][0][0]) < BLOWN_UP;
  }
  flush_denormals(0, saved);
  return sound;
}
