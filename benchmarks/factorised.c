/* Elastic steps on a Cartesian grid by sum factorisation, as a rival to the assembled tiles.
 *
 * The build defines DEGREE and DIMENSION. Cells are unit cubes, and a vector holds some shots.
 * factorised.py checks the stiffness against the strain energy of an even strain.
 */
#include <string.h>

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif
#define D DIMENSION
#define N (DEGREE + 1)
#define NODES (D == 2 ? N * N : N * N * N)
#define STRIDE(axis) ((axis) == 0 ? 1 : (axis) == 1 ? N : N * N)
#define EACH(i, n) _Pragma("GCC unroll 5") for (int i = 0; i < (n); i++)

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4)));

int lanes = LANES;

/* out = matrix × in, or out += that, along each line of one axis. */
static inline __attribute__((always_inline)) void along(int axis, const float matrix[N][N],
                                                        const vec *in, vec *out, int adding) {
  for (int line = 0; line < NODES / N; line++) {
    const int step = STRIDE(axis), first = line / step * step * N + line % step;
    vec x[N];
    EACH(j, N) x[j] = in[first + j * step];
    EACH(i, N) {
      vec sum = adding ? out[first + i * step] + matrix[i][0] * x[0] : matrix[i][0] * x[0];
      EACH(j, N - 1) sum += matrix[i][j + 1] * x[j + 1];
      out[first + i * step] = sum;
    }
  }
}

/* Adds scale × K now to `next`, both (nodes, D). `nodes` has each cell's, and `moduli` has λ and μ
 * times the weight of each of a cell's nodes. `slopes` is the derivative matrix, then its transpose. */
void add_forces(int cells, const int *nodes, const float slopes[2][N][N], const float (*moduli)[2],
                const float *scale, const vec (*now)[D], vec (*next)[D]) {
  for (; cells--; nodes += NODES) {
    vec u[D][NODES], slope[D][D][NODES];
    for (int n = 0; n < NODES; n++) EACH(c, D) u[c][n] = now[nodes[n]][c];
    for (int c = 0; c < D; c++) EACH(axis, D) along(axis, slopes[0], u[c], slope[c][axis], 0);
    for (int n = 0; n < NODES; n++) {
      const float lambda = moduli[n][0], mu = moduli[n][1];
      vec pressure = slope[0][0][n];
      EACH(c, D - 1) pressure += slope[c + 1][c + 1][n];
      pressure *= lambda;
      EACH(c, D) slope[c][c][n] = pressure + 2 * mu * slope[c][c][n];
      EACH(c, D) EACH(d, D) if (d < c)
        slope[c][d][n] = slope[d][c][n] = mu * (slope[c][d][n] + slope[d][c][n]);
    }
    for (int c = 0; c < D; c++) EACH(axis, D) along(axis, slopes[1], slope[c][axis], u[c], axis);
    for (int n = 0; n < NODES; n++) EACH(c, D) next[nodes[n]][c] += scale[nodes[n]] * u[c][n];
  }
}
