/* Delay and sum. The build prepends focus.h. */
#include <string.h>

/* A tile's times and weights stay in cache while all pairs pass over it. */
#define TILE 256

typedef float complex_pair __attribute__((vector_size(8), aligned(4)));

static inline void multiply_add(int count, const float *restrict a, const float *restrict b,
                                float *restrict sum) {
  for (int x = 0; x < 2 * count; x += 2) {
    sum[x] += a[x] * b[x] - a[x + 1] * b[x + 1];
    sum[x + 1] += a[x] * b[x + 1] + a[x + 1] * b[x];
  }
}

static inline void pick(int count, int samples, const complex_pair *restrict signal,
                        const float *restrict out_time, const float *restrict back_time,
                        complex_pair *restrict picked) {
  int index[TILE];
  for (int x = 0; x < count; x++) {
    int n = (int)(out_time[x] + back_time[x]);
    index[x] = n < 0 ? 0 : n >= samples ? samples - 1 : n;
  }
  /* The next A-scan is read at about the same times. */
  for (int x = 0; x < count; x += 8) __builtin_prefetch(signal + 2 * samples + index[x]);
  _Pragma("GCC unroll 8") for (int x = 0; x < count; x++) picked[x] = signal[index[x]];
}

__attribute__((optimize("O3"))) void focus(int pairs, int samples, int pixels, const float *signals,
                                           const int *tx, const int *rx, const float *out_time,
                                           const float *back_time, const float *out_weight,
                                           const float *back_weight, float *image) {
  complex_pair picked[TILE];
  float shot[2 * TILE] = {0};
  for (long first = 0; first < pixels; first += TILE)
    for (long p = 0; p < pairs; p++) {
      long out = (long)tx[p] * pixels + first, back = (long)rx[p] * pixels + first;
      int count = pixels - first < TILE ? pixels - first : TILE;
      pick(count, samples, (const complex_pair *)signals + p * samples, out_time + out,
           back_time + back, picked);
      /* Every A-scan will count twice, though that of one element alone has no reverse. */
      for (int x = 0; tx[p] == rx[p] && x < count; x++) picked[x] *= 0.5f;
      multiply_add(count, back_weight + 2 * back, (const float *)picked, shot);
      if (p + 1 < pairs && tx[p + 1] == tx[p]) continue;
      multiply_add(count, out_weight + 2 * out, shot, image + 2 * first);
      memset(shot, 0, sizeof shot);
    }
}
