"""Published numbers, in cm^-1 unless said otherwise.

splittings.csv, BROMINE and LIGHT_ATOMS are from Zhang and Liu's 4C-iCIPT2 paper, with the NIST
values that it quotes. The rest are rounded experimental values.
"""

import csv
from pathlib import Path

with open(Path(__file__).with_name('splittings.csv')) as file:
    SPLITTINGS = list(csv.DictReader(file))

# By operator and basis: uncontracted, contracted and atomic spinors, each (valence, with 3d).
BROMINE = {
    ('Coulomb', 'cc-pvdz-dk'): [(3665, 3680), (3417, 3407), (3641, 3638)],
    ('Coulomb', 'cc-pvtz-dk'): [(3617, 3630), (3470, 3462), (3612, 3621)],
    ('Coulomb', 'cc-pvqz-dk'): [(3618, 3644), (3497, 3483), (3617, 3644)],
    ('Breit', 'cc-pvdz-dk'): [(3595, 3611), (3375, 3367), (3572, 3569)],
    ('Breit', 'cc-pvtz-dk'): [(3548, 3575), (3425, 3421), (3543, 3552)],
    ('Breit', 'cc-pvqz-dk'): [(3550, 3573), (3453, 3442), (3549, 3568)],
}

# The exponent of the tight p function, the splittings with it, and those in cc-pV5Z.
LIGHT_ATOMS = {
    'B': (68.8243, [14.43], [14.96]),
    'C': (106.9535, [16.68, 24.67], [16.12, 26.58]),
    'N': (152.2273, [20187.97, 9.44], [19356.79, 8.83]),
    'O': (196.9866, [156.00, 68.25], [153.69, 68.70]),
    'F': (250.83491, [398.81], [399.73]),
}

# Excited levels by their degeneracy 2J+1, in order of energy.
HEAVY_ATOMS = {
    'Te': [(1, 4706.5), (3, 4750.7)],
    'I': [(2, 7603.0)],
    'Tl': [(4, 7792.7)],
    'Pb': [(3, 7819.3), (5, 10650.3)],
    'Bi': [(4, 11419.0), (6, 15437.5)],
}

HYDROGEN_IODIDE = 1.6092, 2309.0  # bond length in Angstrom, harmonic frequency
