"""Four- and two-component CASSCF."""
