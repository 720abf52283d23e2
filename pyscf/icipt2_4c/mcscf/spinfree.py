"""FCISolver: spin-free iCIPT2 in the place of stock FCI, for ``mcscf.CASCI`` and ``CASSCF``."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyscf.fci import addons
from pyscf.lib.exceptions import WfnSymmetryError
from pyscf.symm.basis import linearmole_irrep2momentum

from pyscf import ao2mo, lib

from ..ci import ladder
from ..ci.density import Expansion
from ..ci.problem import Problem
from ..ci.roots import lowest
from ..ci.space import occupations
from ..ci.states import BlockStates, Channel, Request
from . import spinfree_symmetry as symmetry
from .solver_base import Call, Solution, ci_vectors, common_layout, earlier, per_root
from .solver_tracking import Tracked, follow
from .spinfree_operators import SpinFreeOperators
from .vector import Strings, compact_layout

_APPROXIMATE_CYCLES = 10
_MOST_SKIPPED = 60  # roots of another Lambda that are solved in search of the one asked for
_SHARP = 1e-7  # the error in Lambda^2, at cmin = 0, up to which a root is surely unmixed

Chosen = list[tuple[BlockStates, int]]


@dataclass(frozen=True, eq=False)
class _Posed:
    """The input of one call."""

    h1e: np.ndarray
    eri: np.ndarray
    strings: Strings
    orbsym: np.ndarray | None
    irrep: int | None
    linear: bool
    spin: int | None


@dataclass(frozen=True, eq=False)
class _Solution(Solution):
    posed: _Posed
    nroots: int
    solved: int  # roots, with those of another Lambda
    turned: dict[bytes, Any] = field(default_factory=dict)  # the roots in the last other orbitals


class FCISolver(SpinFreeOperators):
    """Selected CI with pure spin states, on real spatial orbitals.

    The roots are the lowest of any S with the M_S of ``nelec``; ``fix_spin_`` keeps one S.
    docs/solvers.md lists the settings and results.

    >>> mc = mcscf.CASSCF(mf, 30, 10)
    >>> mc.fcisolver = FCISolver(mol).set(cmin=1e-3)
    >>> mc.run()
    """

    def kernel(
        self,
        h1e: Any,
        eri: Any,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: float = 0,
        **kwargs: Any,
    ) -> tuple[Any, Any]:
        """The lowest ``nroots`` energies and vectors; earlier ones as ``ci0`` keep their space."""
        call = self._call(kwargs)
        problem, posed = self._pose(call, h1e, eri, norb, nelec, ci0, ecore, kwargs)
        solution, chosen, ci = _solve(call, problem, posed, earlier(ci0, _Solution))
        self.norb, self.nelec = norb, posed.strings.nelec
        roots = [states.roots[k] for states, k in chosen]
        self._keep(solution, roots, problem.hamiltonian.e_core, ci)
        lib.logger.new_logger(self, kwargs.get('verbose')).info(
            'iCI at cmin = %g: %d determinants', call.settings.cmin[-1], self.ndet
        )
        return self.eci, self.ci

    def approx_kernel(
        self,
        h1e: Any,
        eri: Any,
        norb: int,
        nelec: Any,
        ci0: Any = None,
        ecore: float = 0,
        **kwargs: Any,
    ) -> tuple[Any, Any]:
        """A few iterations within the space of ``ci0``, without PT2; the results are not kept."""
        # Here CASSCF passes its whole max_memory, and to kernel what is free of it.
        owner = self.copy().set(max_memory=kwargs.pop('max_memory', None) or self.max_memory)
        call = owner._call(kwargs | {'with_pt2': False})
        problem, posed = self._pose(call, h1e, eri, norb, nelec, ci0, ecore, kwargs)
        _, chosen, ci = _solve(call, problem, posed, earlier(ci0, _Solution), approximate=True)
        e_core = problem.hamiltonian.e_core
        return per_root([e_core + states.roots[k].e_var for states, k in chosen]), ci

    def _pose(
        self,
        call: Call,
        h1e: Any,
        eri: Any,
        norb: int,
        nelec: Any,
        ci0: Any,
        ecore: float,
        keywords: dict[str, Any],
    ) -> tuple[Problem, _Posed]:
        strings = self._strings(norb, nelec)
        if np.shape(h1e) != (norb, norb):
            raise ValueError(
                f'h1e of shape {np.shape(h1e)} does not fit norb={norb}; the solver takes one set '
                'of orbitals for both spins, so it cannot serve UCASCI or UCASSCF'
            )
        orbsym, wfnsym = self._symmetry(keywords.get('orbsym'), keywords.get('wfnsym'))
        problem = _problem(call, h1e, eri, ecore, strings, orbsym)
        spin = symmetry.fixed_spin(self, strings.nelec[0] - strings.nelec[1])
        posed = _Posed(
            np.array(np.real(h1e), float), symmetry.eightfold(eri, norb), strings,
            None if orbsym is None else np.array(orbsym), None, self._linear(orbsym), spin,
        )  # fmt: skip
        if orbsym is not None:
            return problem, replace(posed, irrep=self._irrep(strings, ci0, orbsym, wfnsym, posed))
        if wfnsym is not None and symmetry.irrep_id(self._groupname, wfnsym):
            raise ValueError(
                f'wfnsym={wfnsym!r} needs the irreps of the orbitals; build the molecule with '
                'symmetry, or set orbsym'
            )
        return problem, posed

    @property
    def _groupname(self) -> str | None:
        return getattr(self.mol, 'groupname', None)

    def _linear(self, orbsym: Any) -> bool:
        tagged = getattr(orbsym, 'degen_mapping', None) is not None
        return orbsym is not None and (tagged or self._groupname in ('Dooh', 'Coov'))

    def _symmetry(self, orbsym: Any, wfnsym: Any) -> tuple[Any, Any]:
        orbsym = self.orbsym if orbsym is None else orbsym
        return orbsym if np.size(orbsym) else None, self.wfnsym if wfnsym is None else wfnsym

    def _irrep(
        self, strings: Strings, ci0: Any, orbsym: Any, wfnsym: Any, posed: _Posed | None = None
    ) -> int:
        """That of ``wfnsym``, else of the guess, else of the first determinant, as in stock FCI."""
        if wfnsym is not None:
            return symmetry.irrep_id(self._groupname, wfnsym)
        ids, linear, before = np.asarray(orbsym), self._linear(orbsym), earlier(ci0, _Solution)
        same = before and before.posed.strings == strings
        if same and np.array_equal(before.posed.orbsym, ids):
            return before.posed.irrep
        guess = ci0[0] if isinstance(ci0, list | tuple) and ci0 else ci0
        if not same and not (np.ndim(guess) and np.size(guess) == math.prod(strings.shape)):
            unpaired = ids[min(strings.nelec) : max(strings.nelec)]
            bits = int(np.bitwise_xor.reduce(unpaired % 10, initial=0))
            if not linear:
                return bits
            return symmetry.linear_irrep(bits, abs(sum(map(linearmole_irrep2momentum, unpaired))))
        workers = self._workers()
        state = self._expansion(workers, np.asanyarray(guess), strings)
        leading = occupations(state.space[[abs(state.vectors).argmax()]], strings.nspinor)[0]
        bits = int(np.bitwise_xor.reduce(np.repeat(ids % 10, 2) * leading, initial=0))
        if not (linear and posed):
            return bits
        generator = symmetry.rotation_generator(posed.h1e, posed.eri, ids)
        square = symmetry.momentum_squares(workers, generator, state).item()
        return symmetry.linear_irrep(bits, square**0.5 / np.linalg.norm(state.vectors))

    def guess_wfnsym(
        self,
        norb: int,
        nelec: Any,
        fcivec: Any = None,
        orbsym: Any = None,
        wfnsym: Any = None,
        **kwargs: Any,
    ) -> int:
        """The id of the irrep that ``kernel`` would solve for."""
        orbsym, wfnsym = self._symmetry(orbsym, wfnsym)
        if orbsym is None:
            return 0
        return self._irrep(self._strings(norb, nelec), fcivec, orbsym, wfnsym)

    def transform_ci_for_orbital_rotation(
        self, fcivec: Any, norb: int, nelec: Any, u: np.ndarray
    ) -> np.ndarray:
        """A full vector turned exactly; for a compact one, its root solved in the new orbitals."""
        strings = self._strings(norb, nelec)
        if compact_layout(fcivec, strings, self._layout) is None:
            return addons.transform_ci(np.asarray(fcivec), strings.nelec, u)
        before, u = earlier(fcivec, _Solution), np.asarray(u)
        if before is None or u.shape != (norb, norb) or not np.allclose(u.T @ u, np.eye(norb)):
            raise ValueError(
                'a compact CI vector is turned by solving for it again, which takes a vector as '
                f'kernel returned it and one orthogonal matrix of shape {(norb, norb)}'
            )
        if u.tobytes() not in before.turned:
            call, old = self._call({'nroots': before.nroots, 'with_pt2': False}), before.posed
            posed = replace(
                old,
                h1e=u.T @ old.h1e @ u,
                eri=symmetry.eightfold(ao2mo.incore.full(old.eri, u), norb),
                orbsym=None if old.orbsym is None else old.orbsym[abs(u).argmax(axis=0)],
            )
            problem = _problem(call, posed.h1e, posed.eri, 0, strings, posed.orbsym)
            before.turned.clear()
            before.turned[u.tobytes()] = _solve(call, problem, posed, None)[2]
        ci = before.turned[u.tobytes()]
        return ci[fcivec.root] if before.nroots > 1 else ci

    def _require_full(self, what: str) -> None:
        if self._layout and not self._layout.full:
            size = ' x '.join(map(str, self._layout.strings.shape))
            raise NotImplementedError(
                f'PySCF computes {what} from CI vectors over all {size} determinants, which a '
                'selected space of this size does not give; use a smaller active space'
            )

    def view(self, cls: type) -> Any:
        """PySCF's response equations for one state of an average begin with this call."""
        self._require_full('the gradient or coupling of one state in an average')
        return lib.view(self, cls)

    @property
    def nevpt_intermediate(self) -> None:
        """NEVPT2 asks for this before it reads a CI vector."""
        self._require_full('NEVPT2')


def _problem(
    call: Call, h1e: Any, eri: Any, ecore: float, strings: Strings, orbsym: Any
) -> Problem:
    free, (alpha, beta) = call.workers.free_megabytes(), strings.nelec
    hamiltonian = symmetry.hamiltonian_of(h1e, eri, ecore, orbsym, free, call.log)
    arguments = (alpha + beta, call.settings, call.workers, call.log, alpha - beta)
    return Problem(hamiltonian.labels, *arguments).with_hamiltonian(hamiltonian)


def _roots(
    problem: Problem, request: Request, previous: Tracked | None, approximate: bool
) -> Tracked:
    if approximate and previous and previous.fits(problem, [request]):
        brief = problem.with_settings(replace(problem.settings, max_cycle=_APPROXIMATE_CYCLES))
        return previous.relaxed(brief, 0.1 * problem.settings.conv_tol**0.5)
    return follow(problem, [request], previous)


def _linear_roots(
    problem: Problem,
    posed: _Posed,
    channels: tuple[Channel, ...],
    nroots: int,
    before: _Solution | None,
    approximate: bool,
) -> tuple[Tracked, Chosen, int]:
    """Ever more roots of the irrep of D2h or C2v, until enough of them have the right Lambda."""
    assert posed.orbsym is not None and posed.irrep is not None
    generator = symmetry.rotation_generator(posed.h1e, posed.eri, posed.orbsym)
    wanted = symmetry.momentum_of(posed.irrep)
    most = int(min(ladder.count_states(problem, Request(channels, 1)), nroots + _MOST_SKIPPED))
    same = before and (before.nroots, before.posed.irrep) == (nroots, posed.irrep)
    count = max(min(before.solved, most), nroots) if before and same else nroots
    while True:
        request = Request(channels, count)
        tracked = _roots(problem, request, before.tracked if before else None, approximate)
        states, momenta = symmetry.resolve_momentum(problem, tracked.blocks[0], generator)
        ranked = [k for _, k in lowest([states], request)]
        found = [k for k in ranked if abs(momenta[k] - wanted) < 1][:nroots]
        # The last root may be mixed with a degenerate one that has not been solved.
        last, cmin = ranked[-1], problem.settings.cmin[-1]
        gap = states.roots[last].e_tot - states.roots[found[-1]].e_tot if found else 0
        mixed = abs(momenta[last] ** 2 - round(momenta[last]) ** 2) > _SHARP + 100 * cmin
        doubtful = mixed and gap < symmetry.DEGENERATE + cmin
        if len(found) == nroots and (not doubtful or count == most):
            return tracked, [(states, k) for k in found], count
        if count >= most:
            raise WfnSymmetryError(
                f'the lowest {count} states of this irrep of D2h or C2v hold {len(found)} with '
                f'Lambda = {wanted}, not {nroots}; lower nroots or change wfnsym'
            )
        count = min(count + max(nroots - len(found), 1 + count // 2), most)


def _solve(
    call: Call, problem: Problem, posed: _Posed, before: _Solution | None, approximate: bool = False
) -> tuple[_Solution, Chosen, Any]:
    channels = symmetry.channels(problem, posed.irrep, posed.spin)
    if posed.linear:
        tracked, chosen, solved = _linear_roots(
            problem, posed, channels, call.nroots, before, approximate
        )
    else:
        request, solved = Request(channels, call.nroots), call.nroots
        tracked = _roots(problem, request, before.tracked if before else None, approximate)
        chosen = lowest(tracked.blocks, request)
    states = [Expansion(block.space, block.vectors[k : k + 1]) for block, k in chosen]
    solution = _Solution(
        common_layout(call, posed.strings, states), tracked, posed, call.nroots, solved
    )
    return solution, chosen, ci_vectors(call, solution, states)
