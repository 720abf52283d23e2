"""The active-space Hamiltonian: packed storage, transformations and FCIDUMP files."""
