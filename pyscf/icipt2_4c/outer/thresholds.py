"""The numbers that decide the results of the outer correction, each with its reason.

Those that only tune speed or memory, or stand for rounding, stay beside their code.
"""

# --- The spinors that it correlates ---

# Hartree. Spinors that are bound more tightly stay frozen by default: valence basis sets cannot
# correlate them, and they move valence levels by a few tenths of a per cent. The value lies between
# the 1s of nitrogen and that of oxygen, so that neither crosses it along a bond.
DEEPEST_CORRELATED = 18.0
SAME_SHELL = 0.05  # Hartree: a ligand field splits a core shell by less
DEGENERATE = 1e-6  # Hartree: what a converged mean field leaves between degenerate spinors

# In a fitted molecule, the nearness from which a spinor is correlated, in units of local_threshold.
# At the default, those beyond would move a crystal field by 0.3%.
NEAR_CUT = 3.0
SAME_NEARNESS = 1e-3  # the relative difference within a degenerate set, which is kept whole

# The relative difference of occupations within one set, with the mean field's noise.
SAME_OCCUPATION = 1e-3

# --- The zeroth order ---

# An orbital counts as wholly open from this value of n (1 - n) on: one electron in 20 spinors.
WHOLLY_OPEN = 0.0475
HALF_OPEN = 0.5  # the share of that value from which an orbital belongs to an open shell
# Hartree; orbitals with no larger exchange integral belong to different fragments.
FRAGMENT_EXCHANGE = 1e-9
# Hartree. Valence excitations reach this far, so orbitals this near the highest occupied one can be
# filled or emptied in a low state. Those beyond are so only by correlation.
VALENCE_WINDOW = 0.3
SOFTNESS = 0.1  # Hartree; the highest occupied level is a soft maximum, smooth where levels cross
# Hartree. Smaller denominators bend smoothly to this floor, from twice its value on. An excitation
# that low is no perturbation, and belongs in the active space.
SMALLEST_GAP = 0.1

# --- Between magnetic centres ---

# Hartree. Orbitals that the ligand field splits by less are filled alike in a centre's lowest
# determinant: spin-orbit coupling splits the t2g level of a 3d ion by 0.003.
SAME_LIGAND_FIELD = 0.004
LEAST_SPIN = 0.1  # a centre with less is a singlet, and has no direct exchange

# --- Its limits ---

# The share of an electron that the first order may move out of a spinor. Closed shells at their
# bond length lose under 0.03 and an f shell 0.06; a missing partner, as 4p beside 4s, takes 0.2.
TRUSTED_DEPLETION = 0.1

# Hartree. The decomposition is used up to this remainder, which moves the correction by less.
CHOLESKY_REMAINDER = 1e-9

# --- An atom to all orders ---

# Hartree. The floor of the denominators: an excitation below it is no perturbation.
ATOMIC_GAP = 0.25
# In the iteration the floor is at least so many times the self-repulsion of the electrons that
# leave. With once, low virtuals put the fine structure of Ti a tenth off; more changes nothing.
SELF_REPULSIONS = 2
# The step of an amplitude at which the iteration ends. The energy is stationary in the amplitudes,
# so the levels are then within a few cm^-1 of their limit.
AMPLITUDE_TOLERANCE = 2e-3
# A series of commutators ends with a term below this share of the last step, and the last series
# with one below so many Hartree; the next term would be ten times smaller.
SERIES_SHARE, SERIES_TOLERANCE = 0.05, 5e-5
# The core is correlated down to so many times the binding energy of its outermost subshell: to
# second order, and to all orders. The latter takes in about one shell below the outermost.
CORE_DEPTHS = 60, 10
# Virtuals count up to so many times the binding energy of the deepest correlated subshell, of the
# deepest valence one, or of the outermost of the core. The outer pairs need their cusps most.
VIRTUAL_REACH = 10, 150, 80
# The weight of a pair of core electrons in the choice of virtuals: it moves all levels nearly
# alike.
CORE_PAIRS = 0.05
# Virtual subshells nlj that are iterated beside the correlating ones. They hold 95 to 99% of the
# second order, and the time grows as their square. For one valence electron the correlating ones
# count among them, down to the second number: second order overrates the rest about as much as the
# missing triples would add.
ITERATED_VIRTUALS = 46, 22
# Holes times virtuals, in subshells, up to which more than that second number are iterated. The
# memory grows as its square, and is then about 1.7 GB.
ITERATED_PAIRS = 1250
# For each l, the subshells that may mix into a Brueckner spinor. The CI takes up what they miss.
BRUECKNER_SUBSHELLS = 3
# The share of the second-order self-energy that draws it in. The iterated virtuals give less than
# all, but the higher orders screen more than that.
BRUECKNER_SHARE = 0.9
# Of the variance of the occupations between the configurations. With this share, an energy that is
# cubic in them is exact for two configurations of equal weight.
SPREAD = 1 / 3
# Of the two in the second order of the remainder. Low virtuals have both screened, and the core
# cannot follow an excitation to the highest.
SCREENED_INTERACTIONS = 1.5
# What all higher l add, in units of the last: the sum of (l + 1/2)^-4 beyond l = 6.
PARTIAL_WAVE_TAIL = 1.7
# Hartree. Where the virtuals are chosen, an excitation to one virtual and one valence subshell has
# at least this gap. The mean field cannot place it, as it may be nearly degenerate with a level:
# 3s2 3p 3d lies a few electronvolts above 3s 3p3.
NEAREST_RIVAL = 0.1
