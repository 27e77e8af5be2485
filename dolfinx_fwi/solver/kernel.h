/* What Python and the kernel share. cffi reads this file too. */

typedef struct {
  int column;
  float weight;
} entry;

typedef struct {
  int rows, steps;
  /* next[row] = Σ weight × now[column] + recall[row] × previous[row] */
  const int *row_start;
  const entry *entries;
  const float *recall;
  /* Steps that a wave needs between a row and the nearest port. */
  const int *delay;
  int chunks;
  const int *chunk_start;
  int *awake;
  /* Entries of the port matrix, chunk by chunk. */
  int ports;
  const int *port_start, *port_row, *port;
  const float *port_force, *port_reading;
  /* Rows with a consistent mass, and its factors: the negated strict triangles of L and U. */
  int coupled;
  const int *coupled_row, *lower_start, *upper_start;
  const entry *lower, *upper;
  const float *inverse_pivot;
  /* Rows in a snapshot, chunk by chunk, and the pairs of them that are correlated. */
  int watched, mass_pairs;
  const int *watched_start, *watched_row, *stiffness_start, *stiffness_partner, *mass_pair;
} plan;

typedef struct {
  float *state;         /* (2, rows, shots): step n is in half n % 2 */
  float *scratch;
  const float *signals; /* (steps, ports, shots) */
  float *traces;        /* the same shape, or null */
  const int *slot;      /* the snapshot of each step, or -1 */
  float *snapshots;     /* (slots, watched, shots) */
  double *sums;         /* null to store snapshots; else they are correlated into this */
} job;

int lanes(void);

/* Take the steps first to last - 1. Returns 0 if the field has blown up. */
int march(const plan *p, const job *j, int first, int last);
