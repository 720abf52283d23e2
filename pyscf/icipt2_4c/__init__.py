"""4C-iCIPT2: near-exact relativistic selected CI for PySCF."""
