/* What the loops over WIDTH vectors at once share. */
#if defined(__GNUC__) && !defined(__clang__)
/* GCC would jam the loop over a row's entries into that over the vectors, and spill the sums. */
#pragma GCC optimize("no-loop-unroll-and-jam")
#endif
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
/* One cached file then serves every processor of a cluster. */
#define KERNEL __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define KERNEL
#endif
#define EACH(j) _Pragma("omp simd") for (int j = 0; j < WIDTH; j++)
