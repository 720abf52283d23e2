"""The numbers that decide the results of the selected CI, each with its reason.

Those that only tune speed or memory, or stand for rounding, stay beside their code.
"""

# --- Selection ---

SIMILARITY = 0.95  # the paper's: selection ends when the old and new spaces share this much
ROUGHLY_SIMILAR = 0.7  # enough for a pass that only ranks roots or gives natural spinors
FIRST_CMIN = 4e-2  # the cmin that would select about as many determinants as a starting space has
DESCENT = 4  # cmin falls by this factor per step, so that no step multiplies the space by more

# The least eigenvalue of the overlap of roots cut to a space, so that none is lost.
DISTINCT_ROOTS = 0.3

# From the default cmin down the aim is the exact answer, so a block that takes seconds is solved
# whole: once half of it is selected, when the rest costs about what PT2 would. For a multiplet,
# whose g and D hang on tiny coefficients, a tenth is enough, and the ground multiplet of any
# double d shell is cheap.
NEAR_EXACT_CMIN = 1e-4
CHEAP_BLOCK = 1 / 2, 50_000  # the share that is selected, and the determinants
CHEAP_MULTIPLET = 1 / 10, 400_000  # that share, and the determinants times the roots

# The root mean square coefficient, in units of cmin, from which a configuration joins. Its largest
# are several times that, so the space is about as large as one cut at cmin.
MEAN_COEFFICIENT = 0.3
COARSER = 3  # a second, higher threshold tells the large candidates from the rest
# The weight from which a configuration stays, however many determinants it has.
LEADING_CONFIGURATION = 1e-2
# Hartree. Roots of a p shell that lie closer are one term: the next is over 6000 cm^-1 away. By
# configuration their intervals mostly converge several times sooner, and those of two terms later.
FINE_STRUCTURE = 0.02

# The share of a Kramers pair's S^2 that leads to another, from which the two are one subshell.
# Leaving out this much splits the triplet of NH by under 0.01 cm^-1.
SPIN_LINKED = 1e-3
LARGEST_SUBSHELL = 14  # spinors, as in an f shell; the fillings of a larger one are too many
# <S^2>: a triplet with under a tenth of a singlet. Spin-orbit coupling that mixes in more splits
# the members by thousands of cm^-1, which single determinants serve as well and sooner.
MULTIPLET_SPIN = 1.8
BEYOND_TRIPLET = 3.0  # <S^2>, about midway to a quartet
# Hartree, about 100 cm^-1. Single determinants move the 0+ and 0- of a triplet against each other
# by up to a few cm^-1.
MIRROR_SPLITTING = 5e-4
SPIN_DETERMINANTS = 30  # determinants that tell the spin of a root

OPEN_OCCUPATION = 0.04  # an occupation further from 0 and 1 than correlation brings it

# --- Convergence ---

EXACT_TOLERANCE = 2e-7  # of the residuals at cmin = 0, so that densities are exact to about that
# Hartree per unit of cmin, and at most. Such a residual changes coefficients by less than the
# selection leaves out, and energies by under a hundredth of a cm^-1.
RESIDUAL, LOOSEST_RESIDUAL = 10.0, 3e-4
# What the selection leaves out has a norm of about cmin sqrt(N), for N determinants. A residual of
# so many Hartree times that changes PT2 by about a thousandth.
SPREAD_RESIDUAL = 0.03
# Of a target, for each sampled PT2. The extrapolation and the difference of two levels raise it by
# half, which in quadrature leaves nine tenths of the target to the rest.
SAMPLING_SHARE = 0.3

# The roots without the outer correction. Residuals: energies to a hundredth of a cm^-1; in a
# space so large that this column would cost more than the result, to about one.
BARE_TOLERANCE, BARE_LARGE_SPACE, BARE_LOOSE_TOLERANCE = 1e-4, 100_000, 1e-3
# Spare roots beyond twice as many, where the correction has brought a root down from above.
BARE_SPARE_ROOTS = 4

# --- Natural spinors ---

# Occupation per Hartree: spinors whose occupations differ by less than this times their energy gap
# stay nearly canonical. Mixing them would gain little, and put large elements of the Fock operator
# among the outside determinants, which PT2 leaves out.
CANONICAL = 1e-4

# The pass that gives the natural spinors runs at ten times the last cmin, within these limits: a
# looser one misses weakly occupied spinors, and a tighter one costs more than it gains.
NATURAL_CMIN = (3e-4, 2e-3)
# Natural spinors change a root's energy by no more than the error of PT2. If it rises against the
# others by more than this many Hartree plus this share of PT2, a higher root has taken its place.
LOST_ENERGY, LOST_SHARE = 2e-5, 0.2
# A root is also lost if the new ones hold less than this of it: one of another configuration has
# next to none. Only determinants of this weight are compared, and so many, since each pair of them
# costs a minor of the rotation.
LOST_WEIGHT, COMPARED_WEIGHT, COMPARED_DETERMINANTS = 0.25, 5e-3, 150

# An occupation beyond what correlation gives, and below one electron in an f shell.
FILLED_OCCUPATION = 0.04
SMALLEST_GAP = 0.5  # Hartree; keeps first-order amplitudes finite

# --- PT2 ---

# The default thresholds: in units of cmin, and at most. What they leave out of e_pt2 is about
# PT2's own error, and falls with cmin, so the extrapolation takes it away.
USUAL_SCREENING = 0.08, 2.5e-5
# For configurations, whose mean elements are smaller than those that they stand for.
CONFIGURATION_SCREENING = 0.025, 2.5e-5
# A molecule with no axis of symmetry, or with many electrons, spreads its PT2 over many more
# and smaller terms. The usual threshold would leave out a tenth. Beyond FEW_ELECTRONS, the limit
# falls as their number rises: what is left out then grows, and PT2 no longer overshoots by as much.
TIGHT_SCREENING = 0.025, 8e-6
FEW_TERMS = 3e6  # below which nothing is screened by default
LARGE_TERMS = 5  # times the threshold: they are an eighth of all, and give nine tenths or more
# Unasked, PT2 is sampled only to a standard error below both a third of its own error, as a share
# of it, and a hundredth of a cm^-1. That takes millions of determinants.
UNSEEN_SHARE, UNSEEN_ERROR = 1e-2, 4.5e-8

LINEAR_ELECTRONS = 12  # with more, even a linear molecule spreads its PT2 over many small terms

INTRUDER = 0.3  # a first-order coefficient beyond which PT2 means nothing

# --- Extrapolation and error bars ---

# An energy's bar has these shares of the distance extrapolated and of the last PT2. With them the
# exact energy lies within two bars in benchmarks/error_bars.py.
DISTANCE_SHARE = 0.4
PT2_SHARE = 0.03
# Beyond so many electrons, that share grows as their square: products of pair excitations are then
# much of what is missing, in terms too small for PT2 to keep.
FEW_ELECTRONS = 10
# For an excitation: of how it has moved over the last rungs, and of the difference of the two PT2.
MOVEMENT_SHARE, DIFFERENCE_SHARE = 0.5, 0.1
MOVING_RUNGS = 3
ERROR_POWER = 0.85  # errors fall as this power of cmin, in the mean of our benchmarks
# There is no line to draw unless PT2 falls by this factor. Where the space stalls it even rises, as
# the screening tightens.
LEAST_FALL = 1.05
# Three rungs lower PT2 threefold. If by less than this, that a level has not moved shows nothing.
TELLING_FALL = 1.5

# --- The search for the roots ---

SURVEY_CMIN = 5e-3  # a few hundred determinants, after which PT2 orders roots to a few mEh
# Hartree above the cutoff, for roots of a starting space. Correlation changes valence excitation
# energies by up to the first, so such roots are solved at once. It can lower a state whose spinors
# must relax by up to the second, and an exchange integral further for each open shell past two.
NEAR_WINDOW = 0.06
FAR_WINDOW = 0.3
EXCHANGE_WINDOW = 0.12
ROUGH_SCREENING = 0.04  # in units of cmin: it costs all roots alike about a tenth of their PT2

LOW_SPIN_REACH = 1.0  # Hartree by which a few determinants can put a low-spin state too high
LOW_SPIN_CMIN = 1e-2  # a selection that correlates enough to compare the spins
LOW_SPIN_MARGIN = 0.1  # Hartree by which that cmin still can

# Determinants of whole configurations in a starting space; any f shell has fewer of one M_J.
STARTING_CONFIGURATIONS = 400

# Hartree; smaller elements add up to dynamic correlation, which all states share.
LARGE_ELEMENT = 0.01
# The summed squares of first-order coefficients outside a starting space. Canonical spinors give
# up to about 0.15 with twenty electrons, and local orbitals or a broken bond 0.5 and more.
STRONG_COUPLING = 0.3
# Hartree. A single excitation with a larger element is a bond between local orbitals, whose effects
# go on beyond any starting space. Canonical orbitals have none, by Brillouin's theorem.
HOPPING = 0.1
LEAST_WEIGHT = 0.5  # of a root in its starting space; with less, it grew from something else
LEAST_CONCENTRATION = 0.1  # sum |C|^4: below it, a root is shared among over ten determinants

# The error of e_var + e_pt2, as a share of |e_pt2|. It is a few per cent where one determinant
# leads, and grows as the wave function spreads, which sum |C|^4 measures. Where no determinant
# leads, the higher orders can exceed the second.
LEAST_PT2_ERROR = 0.08
PT2_ERROR_SCALE = 0.03  # divided by sum |C|^4
# The most for an atom: what spreads its levels is angular coupling, not correlation.
ATOMIC_PT2_ERROR = 0.2
STANDARD_ERRORS = 3  # of a sampled PT2, so that noise drops a root once in a thousand times

# An atom's roots in one space share the error of PT2, but for this part of the correction.
UNSHARED_PT2_ERROR = 0.05

# The largest change of an integral, in Hartree. One the size of a valence excitation can reorder
# the states, so they are searched anew; one of a twentieth of that only shifts coefficients.
SEARCH_DRIFT = 0.2
GROW_DRIFT = 0.01
SAME_STATE = 0.5  # the weight of a root within those followed, from which it is one of them

# --- An atom's levels ---

STATES_OF_A_LEVEL = 3  # 2J + 1 in the mean of an atom's low levels, at the least
SHARP_J = 0.25  # the error in 2J up to which a state is pure: an eighth of the way to the next J

DOMINANT_TERM = 0.6  # the weight from which an LS term names a level: clearly more than all others
# The radial overlap from which shells of j = l - 1/2 and l + 1/2 are one subshell.
PARTNER_OVERLAP = 0.5

# Of one J for each root of a term asked for; a term beyond them is no low level.
MOST_ROOTS_OF_A_TERM = 8
