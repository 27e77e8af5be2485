/* Delay and sum. The build prepends focus.h. */

/* A tile's times and weights stay in cache while all pairs pass over it. */
#define TILE 512

typedef float complex_pair __attribute__((vector_size(8), aligned(4)));

static inline void add_pair(int count, int samples, const complex_pair *restrict signal,
                            const float *restrict out_time, const float *restrict back_time,
                            const float *restrict out, const float *restrict back,
                            float *restrict image) {
  int index[TILE];
  complex_pair picked[TILE];
  for (int x = 0; x < count; x++) {
    int n = (int)(out_time[x] + back_time[x]);
    index[x] = n < 0 ? 0 : n >= samples ? samples - 1 : n;
  }
  for (int x = 0; x < count; x++) picked[x] = signal[index[x]];
  const float *value = (const float *)picked;
  for (int x = 0; x < 2 * count; x += 2) {
    float re = out[x] * back[x] - out[x + 1] * back[x + 1];
    float im = out[x] * back[x + 1] + out[x + 1] * back[x];
    image[x] += re * value[x] - im * value[x + 1];
    image[x + 1] += re * value[x + 1] + im * value[x];
  }
}

__attribute__((optimize("O3"))) void focus(int pairs, int samples, int pixels, const float *signals,
                                           const int *tx, const int *rx, const float *out_time,
                                           const float *back_time, const float *out_weight,
                                           const float *back_weight, float *image) {
  for (long first = 0; first < pixels; first += TILE)
    for (long p = 0; p < pairs; p++) {
      long out = (long)tx[p] * pixels + first, back = (long)rx[p] * pixels + first;
      add_pair(pixels - first < TILE ? pixels - first : TILE, samples,
               (const complex_pair *)signals + p * samples, out_time + out, back_time + back,
               out_weight + 2 * out, back_weight + 2 * back, image + 2 * first);
    }
}
