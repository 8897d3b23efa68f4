"""One guess taken to a local optimum, in one formulation after another until the checks pass."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ocp_solvers import reasons
from ocp_solvers.collocation import first_mesh
from ocp_solvers.collocation.formulation import Formulation
from ocp_solvers.collocation.marking import MeshResult
from ocp_solvers.collocation.mesh import Mesh, graded, uniform
from ocp_solvers.collocation.program import Program
from ocp_solvers.collocation.refinement import LocalSolution, refine
from ocp_solvers.collocation.settings import CLOSE, Settings
from ocp_solvers.integration.baseline import Baseline
from ocp_solvers.monitor import Monitor
from ocp_solvers.piecewise import Piecewise
from ocp_solvers.problem.trajectory import Trajectory, sample_times
from ocp_solvers.search import angles, head_start
from ocp_solvers.search.formulations import formulations
from ocp_solvers.search.guesses import Guess, Method, runs_away
from ocp_solvers.search.options import Options, Warm

_UNSETTLED = 2  # formulations that converge without settling; more would only repeat them
_WARM_LENIENCY = 10.0  # on the control's pointwise error, before a compiled program is given up for a new mesh
_MOST_CUTS = 40  # edges of a guess that the first mesh takes over; one with more is resampled


@dataclass(frozen=True, eq=False)
class Attempt:
    guess: Guess
    label: str
    local: LocalSolution

    @property
    def verified(self) -> bool:
        return self.local.failure is None

    @property
    def result(self) -> MeshResult:
        """Only for an attempt in which IPOPT converged."""
        assert self.local.result
        return self.local.result

    @property
    def objective(self) -> float:
        return self.result.objective


@dataclass(frozen=True, eq=False, kw_only=True)
class Collocator:
    """Refinement stops early once it is plain that it will not improve on `best`, unless `in_full`."""

    baseline: Baseline
    options: Options
    monitor: Monitor
    best: Attempt | None = None
    in_full: bool = False
    most_work: float = np.inf

    def attempts(self, guess: Guess, unfinished: Attempt | None = None) -> Iterator[Attempt]:
        """`unfinished` is an earlier attempt from `guess`, to be taken up where it was left."""
        unsettled = 0
        for label, local in self._solutions(guess, unfinished):
            yield Attempt(guess, ", ".join(filter(None, [local.form.name, label])), local)
            unsettled += bool(local.result)
            decided = local.failure is None or isinstance(
                local.failure, reasons.Outdone | reasons.OverBudget | reasons.TimeLimit | reasons.Chatters
            )
            if decided or unsettled >= _UNSETTLED or self._mesh_is_to_blame(local):
                return

    def _solutions(self, guess: Guess, unfinished: Attempt | None) -> Iterator[tuple[str, LocalSolution]]:
        if unfinished and (found := unfinished.local.result):
            mesh = replace(found.solved.mesh, pins=(), joints=())
            local = self._refined(unfinished.local.form, mesh, found.path, found.objective, near_optimum=True)
            yield guess.label, local
        elif guess.warm:
            yield "warm start", self._warm(guess.warm)
        with self.monitor.timing("guess"):
            guess = self._prepared(guess)
            assert guess.path
            forms = formulations(self.baseline, guess.path, near_optimum=guess.near_optimum)
        if self.best:
            forms.sort(key=lambda form: form.name != (self.best and self.best.local.form.name))
        slow: list[Formulation] = []
        for form in forms:
            # Logarithms come first only where the others are known to go wrong.
            on_trial = len(forms) > 1 and not (form is forms[0] and form.logarithmic.any() and form.original.infected)
            local = self._from_guess(form, guess, give_up_early=on_trial)
            if isinstance(local.failure, reasons.LeftGoodStart):
                slow.insert(0 if local.failure.converged else len(slow), form)
            yield guess.label, local
        yield from (("more iterations", self._from_guess(form, guess)) for form in slow if not self.best)

    def _prepared(self, guess: Guess) -> Guess:
        """With a control of few pieces, and its simulation."""
        baseline, problem = self.baseline, self.baseline.problem
        control, problem = angles.unwrapped(problem, guess.control), problem.under(guess.control)
        if guess.path:
            return guess
        if len(np.setdiff1d(control.edges, problem.breakpoints(control.edges[-1]))) > _MOST_CUTS:
            edges = graded(problem, self.options.scheme, control.edges[-1], baseline.time_scale, 2).edges
            control = Piecewise.linear(edges, control(edges))
        path = baseline.trial(control).trajectory
        if guess.method is Method.SIMULATED and runs_away(problem, path):
            guess = replace(guess, method=Method.STILL)
        return replace(guess, control=control, path=path)

    def _mesh_is_to_blame(self, local: LocalSolution) -> bool:
        """A fixed mesh that is too coarse for the control is so however the states are written."""
        found = local.result
        if not self.options.elements or not found:
            return False
        return (found.residual or 0) > self.options.tolerance and found.checked.objective_error < CLOSE

    def _refined(
        self,
        form: Formulation,
        mesh: Mesh,
        path: Trajectory,
        objective: float,
        *,
        program: Program | None = None,
        give_up_early: bool = False,
        near_optimum: bool = False,
    ) -> LocalSolution:
        options = self.options
        if options.elements:
            mesh = uniform(self.baseline.problem.under(path.control), options.scheme, options.elements, mesh.edges[-1])
        settings = Settings(
            tolerance=options.tolerance,
            fixed_mesh=bool(options.elements),
            control_error=_WARM_LENIENCY if program else 1.0,
            give_up_early=give_up_early,
            near_optimum=near_optimum,
            best_known=(*self.best.local.earlier, self.best.result) if self.best else (),
            in_full=self.in_full,
            most_work=self.most_work,
        )
        return refine(
            form,
            self.baseline,
            mesh=mesh,
            guess=path,
            objective=objective,
            settings=settings,
            monitor=self.monitor,
            program=program,
        )

    def _from_guess(self, form: Formulation, guess: Guess, give_up_early: bool = False) -> LocalSolution:
        baseline, problem, scheme = self.baseline, self.baseline.problem.under(guess.control), self.options.scheme
        assert guess.path
        with self.monitor.timing("guess"):
            mesh = graded(problem, scheme, guess.control.edges[-1], baseline.time_scale, 1)
            start = None
            if guess.method is Method.STILL:
                t = sample_times(mesh.edges, scheme.samples)
                x = np.broadcast_to(problem.initial[:, None, None], (len(problem.initial), *t.shape))
                start = mesh, Trajectory(t, x, guess.control), 0.0
            elif guess.sweeps and head_start.applies(problem, guess.path):
                known, tolerance = self.best.result if self.best else None, self.options.tolerance
                start = head_start.improved(form, baseline, guess.control, mesh, tolerance, known)
                if start and known and head_start.repeats(form, start[1], start[2], known, tolerance):
                    return LocalSolution(form=form, failure=reasons.Outdone())
            if not start:
                mesh, trial = first_mesh.fitted_mesh(form, baseline, guess.control, mesh)
                start = mesh, trial.trajectory, trial.run.objective
        return self._refined(form, *start, give_up_early=give_up_early, near_optimum=guess.near_optimum)

    def _warm(self, warm: Warm) -> LocalSolution:
        problem, old = (whole.under(warm.path.control) for whole in (self.baseline.problem, warm.form.original))
        mesh = warm.mesh
        end = float(np.clip(mesh.edges[-1], *problem.free)) if problem.free else problem.end
        same = np.array_equal(problem.breakpoints(end), old.breakpoints(mesh.edges[-1]))
        same &= np.array_equal([problem.lower, problem.upper], [old.lower, old.upper])
        if not same or mesh.scheme != self.options.scheme:
            mesh = replace(mesh.stretched(problem, end), scheme=self.options.scheme)
        form = warm.form.moved_to(self.baseline.problem)
        path, objective = warm.path.stretched(problem.start, end), warm.objective
        with self.monitor.timing("guess"):
            if head_start.applies(problem, path):
                path, objective = head_start.corrected(self.baseline, path, self.options.tolerance) or (path, objective)
        program = warm.programs.pop() if warm.programs else None
        try:
            return self._refined(form, mesh, path, objective, program=program)
        finally:
            warm.programs.extend(filter(None, [program]))
