/* A sparse matrix times the field of every port, with the ports side by side in vectors.
 *
 * The build defines LANES, the ports in a vector, and prepends sampling.h.
 */
#include <string.h>

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4)));

static void sample_singly(const matrix *m, int row, const float *real, const float *imaginary,
                          int ports, float *out) {
  memset(out, 0, 2 * ports * sizeof *out);
  for (int k = m->row_start[row]; k < m->row_start[row + 1]; k++)
    for (long port = 0, from = (long)m->column[k] * ports; port < ports; port++) {
      out[2 * port] += m->weight[k] * real[from + port];
      out[2 * port + 1] += m->weight[k] * imaginary[from + port];
    }
}

void sample(const matrix *m, const float *field, long columns, int ports, float *out) {
  const float *real = field, *imaginary = field + columns * ports;
  for (int row = 0; row < m->rows; row++, out += 2 * ports) {
    if (ports < LANES) sample_singly(m, row, real, imaginary, ports, out);
    else for (int next = 0; next < ports; next += LANES) {
      /* The last vector overlaps the one before, rather than reading past the row. */
      const int first = next + LANES > ports ? ports - LANES : next;
      vec x = {0}, y = {0};
      for (int k = m->row_start[row]; k < m->row_start[row + 1]; k++) {
        const long from = (long)m->column[k] * ports + first;
        x += m->weight[k] * *(const vec *)(real + from);
        y += m->weight[k] * *(const vec *)(imaginary + from);
      }
      for (int lane = 0; lane < LANES; lane++)
        out[2 * (first + lane)] = x[lane], out[2 * (first + lane) + 1] = y[lane];
    }
  }
}
