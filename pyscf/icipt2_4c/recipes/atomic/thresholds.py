"""The numbers that decide the results of atomic_levels, each with its reason.

Those that only tune speed or memory, or stand for rounding, stay beside their code.
"""

# --- The survey of configurations. It need only tell which of them may hold a level. ---

SURVEY_L, SURVEY_RATIO, SURVEY_STEP = 4, 2.8, 0.2  # its basis and grid, good to a few mEh
# Subshells bound by over so many times the outermost one stay frozen. That counts as bound by at
# least so many Hartree, or an alkali atom would have no core to polarise.
SURVEY_DEPTH, LEAST_BINDING = 30, 0.25
SURVEY_REACH = 8  # virtuals count up to so many times the binding energy of the deepest electron
# The share of second order that survives to all orders in a d or f shell, and the share of a term's
# exchange energy that survives correlation.
SECOND_ORDER, SCREENING = 0.75, 0.85
# Times that of the first guess. Second order gives more only where a shell is barely bound, and
# fails.
MOST_CORRELATION = 1.2
# Koopmans' theorem puts a configuration too high by at most these shares of the change in <1/r>, as
# the other electrons relax, and of the smaller <1/r>, as the terms change.
RELAXATION, RECOUPLING = 0.25, 0.1
# A solved one is in doubt by these shares of its correlation as seen from the ground level, of the
# depth of its ground term, and of its excitation. It is kept within so many such doubts.
SURVEY_ERRORS, DOUBTS = (0.15, 0.03, 0.03), 2.5
# The most levels with which the ground configuration counts in the other half of the weight. It
# keeps that half from configurations that have only a small chance of one level.
OWN_LEVELS = 0.5
HIGHEST_N, MOST_SOLVED = 12, 150  # beyond these, Gaussians are the wrong basis for a Rydberg series
MOST_LEVELS = 400  # that the CI solves to reach named configurations; more take hours

# --- The basis ---

# The ratios of neighbouring exponents: where Rydberg series have their nodes, in the valence, and
# deep in the core, where nothing is correlated.
RYDBERG_RATIO, RATIO, INNER_RATIO = 1.55, 2.0, 2.8
HIGHEST_L = 6  # partial waves fall as l^-4; those beyond are extrapolated
# A function of high l peaks further out, so its smallest useful exponent is larger.
FIRST_EXPONENT = (1, 1, 1.5, 2.5, 5, 8, 12)
# Functions of every l reach a kinetic energy of so many times the valence binding energy, or of so
# many Hartree, which correlates the outer core.
BASIS_REACH = 100, 150

# --- The active space and cmin ---

# Leading determinants x correlating spinors^2 x electrons^3 that the CI solves within a minute.
CI_BUDGET = 4e8
# Each level has its own excitations, so a full d shell costs as much as so many of them.
FEWEST_LEADING = 20
# The fewest correlating spinors, which give an s pair and a d electron partners up to g, and the
# most: four or five shells.
NATURAL_SPINORS = 74, 130
# One electron has no partner. These only let its subshells relax, which its properties need.
NATURAL_OF_ONE_ELECTRON = 40
NATURAL_OF_A_MEAN_FIELD = 70  # the most where settings ask for KRDHF, whose integrals cost more
LEAST_GAIN = 2e-7  # Hartree, or 0.04 cm^-1; a subshell that gives less does not join
CMIN = 8e-4, 4e-4  # with whole configurations; crowded d shells then take a minute
# Hartree, on every rung. An open d or f shell spreads its PT2 over so many small terms that a
# threshold which follows cmin leaves out a fifth, unevenly between configurations. The line through
# the rungs then shows the screening, and moves such levels by thousands of cm^-1.
PT2_THRESHOLD = 5e-6
LOOSER_FOR_F = 1.5  # where f counts compete: their configurations are large, and would take 2 GB

# --- Configurations with different f counts ---

PENALTY = 0.5  # Hartree for one electron too many or too few, beyond any error of those
PENALTY_MARGIN = 0.03  # Hartree, beyond the error that this penalty leaves
PLACING_REACH = 0.25  # Hartree; a third count that lies higher cannot come down to the levels
RIVALS = 2  # configurations of each count that get a CI, in the order of the survey's model
PLACING_CMIN = 5e-3, 5e-4  # of the two passes; with PT2, the last is good to some 500 cm^-1
# Solved for a count that is expected among the levels. A search for one alone can end on a term of
# higher spin, whose uncorrelated energy is lower.
PLACING_LEVELS = 8

# --- Further runs ---

# Electrons by which a d or f shell of the solved levels may differ from the reference. Beyond that
# the cubic terms, which grow as its cube, call for a second plan.
REPLAN, MOST_PLANS = 0.3, 2
KEPT_WEIGHT = 0.1  # of configurations that must stay in the active space, but not shape the spinors
PROBING_FIELD = 0.1  # Hartree that a subshell gains from it, so that it outranks correlation
POLARISING = 32  # spinors for its response: one more subshell each of s, p, d and f
PROBING_RECOIL = 0.01  # an inverse nuclear mass that stands out from the noise and is still linear

# --- The total error. Its shares make it cover five levels in six of forty drawn at random. ---

# The shares of three parts of an excitation that are in doubt: of what goes through three
# electrons, which stands for the higher orders; of the second-order remainder, which stands for the
# basis; and of all other correlation outside the CI.
ERRORS = 0.3, 0.4, 0.03
SELECTION_ERRORS = 2  # so many of the selection's own bars, which two rungs leave too short
# Of the excitation itself, for the triples. From double ions on it falls as 1 / (charge + 1).
TRIPLES_ERROR = 0.0015
# Beside a crowded f shell, which lacks the first part and has no correlating spinors: in place of
# the last of those three shares, and of that of the excitation.
F_SHELL_ERRORS = 0.5, 0.02
COUNT_ERRORS = 230.0, 3000.0  # cm^-1 for each electron more or fewer in a d and in an f shell
