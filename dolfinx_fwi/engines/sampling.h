/* A real sparse matrix, in compressed rows. */
typedef struct {
  int rows;
  const int *row_start, *column;
  const float *weight;
} matrix;

/* `field` is (real and imaginary parts, columns, ports), and one vector beyond it may be read.
 * `out` points at the first of those ports in a complex array (rows, all_ports). */
void sample(const matrix *m, const float *field, long columns, int ports, float *out,
            int all_ports);
