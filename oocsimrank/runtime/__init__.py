"""Memory budget, threads and cluster, spill files, and the services kernels stand on."""
