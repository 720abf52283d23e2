"""Mean fields: the adapters for PySCF's, and the Kramers-restricted ones."""
