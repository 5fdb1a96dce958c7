"""Other models of the test, tried in the lower part of the band, where they are cheap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mtinv_fx.fem.loads import Load
from mtinv_fx.inverse.calibration.examples import EventExample
from mtinv_fx.inverse.calibration.learner import Learner, State
from mtinv_fx.inverse.errors.model import ErrorModel
from mtinv_fx.inverse.problem import Fit
from mtinv_fx.inverse.speeds import Estimate, change_along, pooled
from mtinv_fx.model.arrays import Complexes, Floats
from mtinv_fx.model.case import Case
from mtinv_fx.model.material import Material, with_speeds
from mtinv_fx.runtime.progress import silent
from mtinv_fx.workflow.cost import choose_strategy
from mtinv_fx.workflow.epochs import evenly
from mtinv_fx.workflow.job import Job
from mtinv_fx.workflow.plan import FEWEST_TO_LEARN, Plan, shared_plan
from mtinv_fx.workflow.supply import supply_greens

_MOST_EVENTS = 16
_ACCURACY = 0.07  # its square is far below any share that is worth a trial
_VP_STEP = 0.01  # for a finite difference


def lower_rows(omega: Complexes) -> int:
    """How many of the frequencies (F,) lie in the lower half of the band, or its first fifth."""
    top = max(omega[-1].real / 2, 1.5 * omega[0].real)
    return min(max(int((omega.real <= top).sum()), FEWEST_TO_LEARN), len(omega))


class Probe:
    """For the events of a `learner` that are in the same material as its best one, from a `state`
    with current fits. All methods are collective."""

    def __init__(self, plan: Plan, learner: Learner, state: State, job: Job) -> None:
        self._plan, self._job = plan, replace(job, store=None, progress=silent)
        self.rows = lower_rows(plan.omega)
        good = state.well_fitted(learner.all_events)
        self.inverter = learner.events[good[0]].inverter
        alike = sorted(index for index in good if learner.events[index].inverter is self.inverter)
        self.indices = evenly(alike, _MOST_EVENTS)
        self._learner, self._state = learner, state
        self._events: list[EventExample] = []

    @property
    def wavelength(self) -> float:
        """The shortest, in metres."""
        return self.inverter.setting.within(np.arange(self.rows)).wavelength

    def plan_of(self, case: Case) -> Plan:
        """For a `case` that differs from the plan's."""
        band = case.inversion.band[0], float(self._plan.omega[self.rows - 1].real / (2 * np.pi))
        inversion = replace(self.inverter.case.inversion, band=band, frequencies=self.rows)
        solver = replace(case.solver, accuracy=max(case.solver.accuracy or 0.0, _ACCURACY))
        waveforms = replace(case.waveforms, continuous=False)
        case = replace(case, inversion=inversion, waveforms=waveforms, solver=solver, learn=True)
        return shared_plan(case, self._job.comm, duration=self._plan.duration)

    def unexplained(self, case: Case, shift: float = 0.0, *, afresh: bool = False) -> float:
        """The typical share of held-out signal, once sources and responses have adapted to `case`.

        The sources start `shift` metres along the last axis from where they were, or are sought
        `afresh`.
        """
        inverter, state = self._job.inverter(self.plan_of(case)), self._state
        if afresh or not self._events:
            known = [self._learner.events[index] for index in self.indices]
            events = [EventExample.of(each.record, inverter, each.speed) for each in known]
        else:
            events = [replace(each, inverter=inverter) for each in self._events]
        learner = Learner(events, (), self._job.comm, self._learner.fit_speed or afresh)
        if afresh:
            state = learner.learn(learner.levelled(), learner.training)
        else:
            self._events = events = [replace(each, picked=None) for each in events]
            learner, move = replace(learner, events=events), np.eye(case.specimen.dim)[-1] * shift
            starts = [replace(f, position=f.position + move) for f in state.of(self.indices)]
            state = State(state.responses[: self.rows], state.speed, dict(enumerate(starts)))
            state = learner.stepped(state, learner.training, rounds=2)
        judged = learner.refit(learner.refit(state, learner.held_out), learner.held_out)
        return float(np.exp(np.mean([np.log(f.share()) for f in judged.of(learner.held_out)])))

    def vp_change(self, material: Material) -> Estimate:
        """The relative change of vp, beside vs, that the training events ask for."""
        usual, faster = (
            self._job.inverter(self.plan_of(replace(self._plan.case, material=each))).setting.greens
            for each in (material, with_speeds(material, vp=1 + _VP_STEP))
        )

        def change(fit: Fit, _: ErrorModel) -> Estimate:
            fit = fit.of(fit.problem.within(np.arange(self.rows)))
            problem, setting = fit.problem, fit.problem.setting
            slow, fast = (
                each.at(
                    fit.positions, setting.omega, source=setting.constraint.source, speed=fit.speed
                )
                for each in (usual, faster)
            )
            slope = (fast - slow)[:, :, 0] @ setting.constraint.basis @ fit.directions[0]
            slope = problem.muted(slope * fit.amplitudes * problem.weights / _VP_STEP)
            return change_along(fit, slope)

        training = self._state.well_fitted(self._learner.training_events)
        return pooled(self._learner.each_fit(self._state, training, change))

    def radiated(self, state: State, indices: list[int]) -> Callable[[Floats, Floats], Complexes]:
        """For `points` and `normals` (n, dim): the motion (events, rows, n) there, along the
        normal, that each of those events causes with a unit spectrum."""
        plan, constraint = self.plan_of(self.inverter.case), self.inverter.setting.constraint
        loads = tuple(
            Load(fit.position, fit.direction @ constraint.basis.T, constraint.source)
            for fit in state.of(indices)
        )
        request = replace(plan.request, loads=loads, region=plan.case.specimen.body_bounds)
        strategy = choose_strategy(plan.case, lambda _: request, plan.machine)[1]
        fields = supply_greens(request, strategy, None, self._job.comm, silent)[0]
        speed = state.speed * np.median([self._learner.events[i].speed for i in indices])

        def at(points: Floats, normals: Floats) -> Complexes:
            motion = fields.at(fields.confine(points), plan.omega, source="force", speed=speed)
            return np.einsum("fepd,pd->efp", motion, normals)

        return at
