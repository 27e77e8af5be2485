/* What Python and jump.c share. cffi reads this file too.
 *
 * Every `float *` here points to complex numbers at eight frequencies: eight real parts, then
 * eight imaginary ones. */

typedef struct {
  double start[2], end[2];
  double harmonics[5][2]; /* of a loop, for the orders 1, -1, 2, -2 and 3; else nil */
  double absorbs[2];      /* of a piece of wall; else nil */
  double resolved;        /* the half length for which it gets its unknowns */
  double loaded;          /* nil if the known field leaves it free */
  double bends[2];        /* of a bent side, its first entry in the list of bends and their count */
} side;

typedef struct {
  double wavenumber; /* of the shortest wave on a side */
  double curvature;  /* of a pipe, on which sides and the known field are given unrolled */
  /* Free space: (distances, kernels), evenly spaced in log(kr) + kr. */
  double first_distance, distance_step;
  int distances;
  const float *kernels, *dashpot;
  /* The known field's stress: (prototypes, depths, places along the plate, stresses). */
  double origin[2], step[2];
  int count[2];
  const float *field;
  /* Plane waves that the faces send back, at the wavenumbers (n + 1/2) spacing. Waves that go down
   * have unit size at `levels[0]`, and those that go up at `levels[1]`. */
  int wavenumbers;
  double spacing, levels[2];
  const float *nu;      /* (wavenumbers, kinds) */
  const float *stress;  /* (wavenumbers, signs, directions, kinds, stresses) */
  const float *returns; /* (with no piece of a face, the wall's or the top's, wavenumbers, waves, waves) */
} band;

/* Rising bands that share one basis and one assembly. One band is its own `nodes`, with no `shares`. */
typedef struct {
  int count;
  const band *bands;
  const band *nodes;   /* of which the free-space fields alone are filled */
  const float *shares; /* (bands, nodes, 8), real: Lagrange's polynomials at each frequency */
} group;

typedef struct {
  int count, pairs;
  const int *prototype, *first, *second;
  const double *shift;
} ports;

/* The `jumps` that `echoes` has found on some sides, made ready to load further ones. Returns NULL
 * if memory ran out. */
typedef struct source source;
source *source_of(const band *b, const side *sides, int count, const double *bends,
                  const float *jumps, int port_count);
void free_source(source *s);

/* How many sines a side gets. It has two further functions, for its ends. */
int modes_of(const side *s, const band *b);

/* Fills a group's `spectra`, (pairs, frequencies, real and imaginary part), whose rows are `stride`
 * floats apart. Any `faces`, one for each band, load the sides too. Returns 0 if memory ran out.
 *
 * In a group of one band, the faces send waves back to the first `returning` sides; any others are
 * of one face. There `jumps` may be zeros to which (functions, ports, components) are added. */
int echoes(const group *g, const ports *array, const side *sides, int count, const double *bends,
           int returning, const source *const *faces, float *spectra, long stride, float *jumps);

/* The same for one band and one round `hole`, which is the x and the depth of its centre and its
 * radius. `factors` are those of circle.py, (orders, entries). */
int hole_echoes(const band *b, const ports *array, const double *hole, int orders,
                const float *factors, float *spectra, long stride);

/* Adds the known field at `count` places, each an x and a depth, to (places, ports, stresses). */
void known_stresses(const band *b, const ports *array, const double *places, int count, float *out);
