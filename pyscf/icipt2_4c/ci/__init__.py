"""Selected CI and PT2 on a packed Hamiltonian."""
