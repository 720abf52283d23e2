"""Second-order correlation of the core and of the virtuals outside the active space."""
