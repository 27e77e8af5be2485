/* What Python and focus.c share. cffi reads this file too. Complex numbers are pairs of floats. */

/* image[x] += Σ over pairs p of out_weight[tx[p]][x] × back_weight[rx[p]][x] × signals[p][n],
 * where n = out_time[tx[p]][x] + back_time[rx[p]][x] is rounded down, and kept within the signal. */
void focus(int pairs, int samples, int pixels, const float *signals, const int *tx, const int *rx,
           const float *out_time, const float *back_time, const float *out_weight,
           const float *back_weight, float *image);
