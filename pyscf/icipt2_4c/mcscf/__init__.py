"""Solvers for CASCI and CASSCF, and the relativistic CASSCF."""
