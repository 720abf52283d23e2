"""The two-electron operator of a molecule, from Cholesky vectors."""
