"""What `jit` is built on. Nothing else in blockcost imports numba or llvmlite."""
