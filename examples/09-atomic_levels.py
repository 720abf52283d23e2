"""The 13 levels of Pr3+ from its name alone. The log gives the script that repeats them."""

from pyscf import icipt2_4c

ci = icipt2_4c.atomic_levels('Pr3+', nlevels=13)
print(f'3H5 at {ci.levels[1].excitation:.0f} cm^-1; NIST has 2152')
