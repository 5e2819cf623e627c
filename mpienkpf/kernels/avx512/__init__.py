"""The kernels that gain from eight lanes, as compiled for AVX-512."""
