"""FCISolver, for real spatial orbitals."""
