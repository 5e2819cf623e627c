"""The kernels as compiled for any processor. On aarch64 they use NEON."""
