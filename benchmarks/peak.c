/* Prints one core's float32 multiply-add rate, in operations a second. */
#include <stdio.h>
#include <time.h>

#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif
#define CHAINS 12
#define ROUNDS 100000000L

typedef float vec __attribute__((vector_size(BYTES)));

int main(int count, char **arguments) {
  vec chain[CHAINS], factor = (vec){0} + 0.5f / count;
  for (int k = 0; k < CHAINS; k++) chain[k] = factor * (float)(k + 3);
  clock_t started = clock();
  for (long round = 0; round < ROUNDS; round++)
    _Pragma("GCC unroll 12") for (int k = 0; k < CHAINS; k++) chain[k] = chain[k] * factor + factor;
  double seconds = (double)(clock() - started) / CLOCKS_PER_SEC;
  for (int k = 1; k < CHAINS; k++) chain[0] += chain[k];
  printf("%g\n", 2.0 * ROUNDS * CHAINS * (BYTES / 4) / seconds);
  return chain[0][0] == 0; /* so that the loop is not dropped */
}
