"""The two-electron operator of one centre, from radial integrals and angular factors."""
