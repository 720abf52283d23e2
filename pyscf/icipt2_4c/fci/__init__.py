"""The two solvers that take the place of PySCF's FCI."""
