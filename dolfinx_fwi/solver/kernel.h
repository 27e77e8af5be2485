/* What Python and the kernel share. cffi reads this file too. */

typedef struct {
  int column;
  float weight;
} entry;

typedef struct {
  int rows, steps;
  /* next[row] = Σ weight × now[column] + previous_weight[row] × previous[row] */
  const int *row_start;
  const entry *entries;
  const float *previous_weight;
  /* Steps that a wave needs between a row and the nearest port. */
  const int *delay;
  /* A chunk is some runs of rows. A run is of tiles, or its `first_tile` is -1. */
  int chunks;
  const int *first_run, *run_start, *first_tile;
  /* Tiles have no entries. Each has the first rows of its neighbours, and a block of weights. */
  int tile_rows, tile_neighbours;
  const int *neighbour_rows, *tile_block;
  const float *tile_weights;
  /* Entries of the port matrix, row by row, and how many come before each row. */
  int ports;
  const int *ports_before, *port_row, *port;
  const float *port_force, *port_reading;
  /* Rows with a consistent mass, and its factors: the negated strict triangles of L and U. Rows
   * that the mass joins lie in one chunk, and each chunk's come together. */
  int coupled;
  const int *first_coupled, *coupled_row, *lower_start, *upper_start;
  const entry *lower, *upper;
  const float *inverse_pivot;
  /* Rows in a snapshot, likewise, and the pairs of them that are correlated. */
  int watched;
  const int *watched_before, *watched_row, *pair_start, *partner, *partner_row;
  /* Four numbers a pair: its two coupled rows, then their places in a snapshot; -1 is at rest. */
  const int *first_mass_pair, *mass_pair;
} plan;

/* Steps `count` tiles. stencil.py writes it. */
void step_tiles(const void *now, void *next, const int *neighbour_rows, const int *blocks,
                const float *weights, int count);

typedef struct {
  void (*step_tiles)(const void *, void *, const int *, const int *, const float *, int);
  float *state;         /* (2, rows, shots): step n is in half n % 2 */
  float *scratch;
  const float *signals; /* (steps, ports, shots) */
  float *traces;        /* the same shape, or null */
  int begins;           /* the step of their first rows */
  const int *slot;      /* the snapshot of each step, or -1 */
  float *snapshots;     /* (slots, watched, shots) */
  double *sums;         /* null to store snapshots; else they add to: watched rows, pairs, mass pairs */
  double *lower_sums;   /* or null. Two a watched row: of its value, and of its backward difference */
  const float *forces;  /* (rows, shots), which each step adds; or null */
} job;

/* Take the steps first to last - 1. Returns 0 if the field has blown up. */
int march(const plan *p, const job *j, int first, int last);

typedef struct {
  int rows;
  const int *row_start;
  const entry *entries;
  const float *factor; /* (rows, shots) */
  float *sum;          /* likewise */
} product;

/* Add the product of a sparse matrix with a block of shots to their sum. */
void add_product(const product *p);
