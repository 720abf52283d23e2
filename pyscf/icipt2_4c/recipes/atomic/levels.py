"""atomic_levels: survey, plan, solve, and plan again if the levels were not as expected."""

from __future__ import annotations

import sys
from collections import Counter
from typing import Any

import numpy as np
from pyscf.lib import logger

from ...integrals.atomic.nucleus import equivalent_exponent
from ...lib.checks import checked_count
from ...lib.parallel.threads import serial_blas
from ...method import ICIPT2_4C
from ...scf.mean_fields import KRDHF
from ...states.solution import Solution
from . import thresholds
from .configurations import key_of, open_shell_labels
from .description import active_configuration
from .plan import Plan, start_survey
from .solver import AtomicSolver, needs_mean_field
from .species import Species
from .survey import Survey, Wanted, halfway
from .wishes import Wishes

_MOLECULE = ('basis', 'nucmod', 'verbose', 'output', 'max_memory')
_MEAN_FIELD = ('open_shells', 'with_gaunt', 'with_breit', 'with_qed')


def _call(arguments: dict[str, Any]) -> str:
    return ', '.join(f'{name}={value!r}' for name, value in arguments.items())


def _solver_settings(
    ion: Species, plan: Plan, given: dict[str, Any], radial: bool
) -> dict[str, Any]:
    """Coefficients fall as 1 / charge along a sequence of ions, and cmin with them."""
    scale = (thresholds.LOOSER_FOR_F if plan.f_counts else 1) / max(1, ion.core_charge / 4)
    ladder = [float(f'{scale * cmin:.2g}') for cmin in thresholds.CMIN]
    own: dict[str, Any] = {
        'cmin': ladder,
        'pt2_threshold': thresholds.PT2_THRESHOLD,
        'ncas_natural': plan.natural_spinors(),
        'natorb': plan.gains_by_natural_spinors(),
    }
    if not radial:
        own = {'cmin': ladder, 'with_outer_pt2': True, 'frozen': 0}
        if all(given.get(name) is None for name in ('ncas', 'ncore', 'nelecas')):
            own['active'] = [shell.name for shell in plan.valence]
            own['ncas_natural'] = min(
                plan.natural_spinors(), thresholds.NATURAL_OF_A_MEAN_FIELD
            ) * (plan.electrons > 1)
    if given.get('target_error') is not None:
        own = {name: own[name] for name in own if name not in ('cmin', 'pt2_threshold')}
    return own | given


def _seen_weights(solution: Solution, survey: Survey, plan: Plan) -> dict[tuple, float]:
    """As the survey's, but from the solved levels."""
    ground = plan.ensemble.configurations[0]
    core = {shell: count for shell, count in ground.items() if shell not in plan.valence}
    keys = [key_of(core | active_configuration(solution, own)) for own in solution.manifolds]
    levels = Counter(key for key in keys if key in survey.solved)
    if not levels:
        return {}
    weights = halfway(np.eye(len(levels))[0], np.array(list(levels.values())))
    return dict(zip(levels, weights.tolist(), strict=True))


def _revised(plan: Plan, solution: Solution, survey: Survey, wanted: Wanted) -> Plan | None:
    """A new plan, if the reference has been far from the mean of the solved levels.

    Or if these reach beyond a configuration that it lacks. The survey's model has no spin-orbit
    splitting within one, and takes 6p5 7s for all of radon's lowest four.
    """
    seen = _seen_weights(solution, survey, plan)
    old = dict(zip(map(key_of, plan.ensemble.configurations), plan.ensemble.weights, strict=True))
    weights = {
        key: seen.get(key, 0.0) + thresholds.KEPT_WEIGHT * old.get(key, 0.0) for key in old | seen
    }
    span = np.ptp([own.level.energy for own in solution.manifolds])
    lacking = [key for key in survey.below(wanted, span) if key not in old]
    new = Plan.of(dict.fromkeys(lacking, thresholds.KEPT_WEIGHT) | weights, [survey])
    compact = [shell for shell in plan.valence if shell.l > 1 and not plan.f_counts]
    before, after = (own.ensemble.weights @ own.ensemble.electrons(compact) for own in (plan, new))
    return new if lacking or np.abs(after - before).max(initial=0) > thresholds.REPLAN else None


def atomic_levels(species: str, nlevels: int | None = None, **settings: Any) -> ICIPT2_4C:
    """The lowest levels of an atom or ion such as 'Tl', 'Pr3+' or 'Fe II', as a finished ICIPT2_4C.

    The configurations, basis, core, active space and ladder are chosen, and the log gives them.
    The Hamiltonian is Dirac-Coulomb-Breit with model QED, and the core is correlated to all orders.

    ``nlevels`` defaults to the levels of the ground configuration, but at least 2 and at most 13.
    ``parity`` ('even' or 'odd') and ``configurations`` (as in ['5d 6s', '6s 6p']) keep only such
    levels; their excitations still count from the ground level. ``isotope`` is a mass number, as in
    the name '171Yb+', and sets the radius and the moments of the nucleus.

    Other ``settings`` override the choices: ``basis``, ``nucmod``, ``verbose``, ``output`` and
    ``max_memory`` of the molecule; ``open_shells``, ``with_gaunt``, ``with_breit`` and ``with_qed``
    of the mean field; and any setting of ``ICIPT2_4C``.

    >>> print(atomic_levels('Pr3+', nlevels=13).levels)
    """
    given = {
        name: value for name, value in settings.items() if name not in ('stdout', 'comm', 'output')
    }
    ion = Species.parse(species, settings.pop('isotope', None))
    parity, configurations = settings.pop('parity', None), settings.pop('configurations', None)
    known = {*_MOLECULE, *_MEAN_FIELD, *ICIPT2_4C._settings, 'ncas', 'comm', 'stdout'}
    if unknown := sorted(settings.keys() - known):
        raise TypeError(f'atomic_levels has no setting {unknown[0]!r}; see help(atomic_levels)')
    molecule, mean_field = (
        {name: settings.pop(name) for name in names if name in settings}
        for names in (_MOLECULE, _MEAN_FIELD)
    )
    given_basis, stdout = molecule.pop('basis', None), settings.pop('stdout', None)
    # A bad basis or setting of the molecule fails here, before the survey.
    ion.mole(given_basis or [[0, [1.0, 1.0]]], **molecule | {'verbose': 0, 'output': None})
    verbose = checked_count('verbose', molecule.get('verbose', logger.NOTE), 0)
    early = logger.Logger(stdout or sys.stdout, verbose * ('output' not in molecule))
    wishes = Wishes.read(
        nlevels, parity, configurations, settings.get('nroots'), settings.get('wfnsym')
    )
    with serial_blas():
        survey = start_survey(ion, wishes.reach, early)
        wishes = wishes.surveyed(survey, ion)
    wanted = wishes.wanted(survey)
    plan = Plan.of(survey.weights(wanted), [survey])

    mol = ion.mole(given_basis or plan.basis(ion), stdout, **molecule)
    radial = 'open_shells' not in mean_field and not needs_mean_field(settings)
    if radial and 'nucmod' not in molecule:
        mol.set_nuc_mod(0, equivalent_exponent(ion.number, ion.radius))
    operator = {} if 'with_gaunt' in mean_field else {'with_breit': True}
    labels = open_shell_labels(plan.ensemble.configurations)
    mf = KRDHF(mol).set(**{'open_shells': labels, **operator, 'with_qed': True} | mean_field)
    ci = AtomicSolver(mf).set(comm=settings.get('comm'))
    log = ci._logger()
    for attempt in range(thresholds.MOST_PLANS):
        log.note('%s: the mean of %s', species, plan)
        chosen = _solver_settings(ion, plan, settings, radial)
        ci._species, ci._plan, ci._own_basis = ion, plan, bool(given_basis)
        wishes.solve(ci.set(**chosen), survey)
        settled = not radial or ci.chkfile or attempt + 1 == thresholds.MOST_PLANS
        if settled or not (revised := _revised(plan, ci._unselected, survey, wanted)):
            break
        if revised.valence != plan.valence:
            ci._fit_basis(revised)
        plan = revised
    repeated = {name: value for name, value in chosen.items() if name != 'comm'} | given
    log.note(
        'This script repeats the calculation:\n\nfrom pyscf import icipt2_4c\n'
        'ci = icipt2_4c.atomic_levels(%r, %r, %s)\nci.analyze()\n',
        species, nlevels, _call(repeated),
    )  # fmt: skip
    log.note('%s', ci.levels)
    return ci
