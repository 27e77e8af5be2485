/* A real sparse matrix, in compressed rows. */
typedef struct {
  int rows;
  const int *row_start, *column;
  const float *weight;
} matrix;

/* `field` is (real and imaginary parts, columns, ports), and `out` is complex (rows, ports). */
void sample(const matrix *m, const float *field, long columns, int ports, float *out);
