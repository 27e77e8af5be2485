/* A sparse matrix times the fields of some ports, with the ports side by side in vectors.
 *
 * The build defines LANES, the ports in a vector, and prepends sampling.h.
 */
typedef float vec __attribute__((vector_size(4 * LANES), aligned(4)));

void sample(const matrix *m, const float *field, long columns, int ports, float *out,
            int all_ports) {
  const float *real = field, *imaginary = field + columns * ports;
  for (int row = 0; row < m->rows; row++, out += 2 * all_ports)
    for (int first = 0; first < ports; first += LANES) {
      vec x = {0}, y = {0};
      for (int k = m->row_start[row]; k < m->row_start[row + 1]; k++) {
        const long from = (long)m->column[k] * ports + first;
        x += m->weight[k] * *(const vec *)(real + from);
        y += m->weight[k] * *(const vec *)(imaginary + from);
      }
      /* The last vector may reach into the next column, and those lanes are dropped. */
      const int used = ports - first < LANES ? ports - first : LANES;
      if (used == LANES)
        for (int lane = 0; lane < LANES; lane++)
          out[2 * (first + lane)] = x[lane], out[2 * (first + lane) + 1] = y[lane];
      else
        for (int lane = 0; lane < used; lane++)
          out[2 * (first + lane)] = x[lane], out[2 * (first + lane) + 1] = y[lane];
    }
}
