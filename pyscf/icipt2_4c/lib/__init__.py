"""What every stage shares: argument checks, threads, MPI, the kernel and common values."""
