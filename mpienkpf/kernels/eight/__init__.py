"""The kernels of avx512 with each register as two of AVX2, for tests, if the build was asked for that."""
