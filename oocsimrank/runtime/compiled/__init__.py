"""What kernels stand on: compilation, its cache, intrinsics and stateless random numbers."""
