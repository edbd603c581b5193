"""The results of both frailty models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from centerwise._errors import InputError
from centerwise._inference.flags import critical_z, flag_labels, two_sided
from centerwise._inputs.covariates import Covariates
from centerwise._inputs.design import build_design
from centerwise._inputs.labels import label_text
from centerwise._inputs.sample import TableRows
from centerwise._inputs.table import Table
from centerwise._measures.frailty import components, figures, incidence, measure
from centerwise._measures.frailty.averaging import Average
from centerwise._measures.frailty.causes import center_level
from centerwise._measures.frailty.curvature import Posterior
from centerwise._measures.frailty.method import ExcessOptions
from centerwise._measures.frailty.score import score_test
from centerwise._measures.frailty.search import Optimum
from centerwise._measures.frailty.tails import Summary
from centerwise._measures.shared.riskmodel import bounded
from centerwise._measures.shared.study import Study
from centerwise._model import facts
from centerwise._model.chart import Chart
from centerwise._model.publication import Part, Publication, Traces, View, trace_points
from centerwise._model.tables import Table as Declared
from centerwise._results.base import Context, Result, headed
from centerwise._results.tables import center_table, for_all_centers
from centerwise._runtime.arrays import Floats, Ints, divide
from centerwise._runtime.memory import require_memory
from centerwise._runtime.messages import public_call
from centerwise._runtime.options import as_list, check_level, choice, whole
from centerwise._runtime.threads import chunks

_MOST_CURVE_ROWS = 2_000_000
_INDIRECT = "the hazard of this cause is not flagged, so competing causes may explain the excess"


def cause_tables(
    study: Study, optimum: Optimum, time: float, z: Floats, level: float, **columns: Floats
) -> pd.DataFrame:
    """`.centers` for all causes, from (centers, causes) arrays."""
    tables, critical, counted = [], critical_z(level), study.follow.exit <= study.follow.code_at(time)
    for k, cause in enumerate(optimum.model.causes):
        notes, large = study.notes(time)
        notes.add(large & (optimum.covariance[k, k] == 0), "the variance between centers is estimated as 0")
        notes.add(large & optimum.model.at_one_center[k], components.AT_ONE_CENTER)
        own = {
            "observed": study.count(cause.outcome.happened(study.follow.status) & counted),
            "p_value": two_sided(z[:, k]),
            "flag": flag_labels(z[:, k] > critical, z[:, k] < -critical, large, cause.outcome.favorable),
            "note": notes.texts,
            "cause": cause.outcome.causes[0],
            **({"time": time} if "incidence" in columns else {}),
        }
        tables.append(
            center_table(study.sample, own | {name: values[:, k] for name, values in columns.items()})
        )
    return pd.concat(tables, ignore_index=True)


class _ByCause(Result):
    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return super()._plots() | ({"joint": self._joint} if len(self._context.outcomes) > 1 else {})

    def _pair(self, causes: Sequence[Any] | None, time: float | None = None) -> list[View]:
        views = [self._views(time, cause)[0] for cause in as_list(causes)] or self._views(time)[:2]
        if len(views) != 2:
            raise InputError("A joint plot takes two causes.")
        return views

    def _joint(self, causes: Sequence[Any] | None = None, **options: Any) -> Chart:
        first, second = self._pair(causes, **options)
        return headed(figures.joint(first, second), first)


class IncidenceResult(_ByCause):
    """Had all patients gone to a center, their risk of each cause, less the average center's.

    Its plots are "caterpillar" and "joint".
    """

    def __init__(self, context: Context, tables: Mapping[str, pd.DataFrame], fit: "FrailtyResult") -> None:
        super().__init__(context, tables)
        self._fit = fit

    def _publication(self, thorough: bool = True) -> Publication:
        if self._companions:
            return super()._publication(thorough)
        return self._fit._paired(self, excess_first=True)._publication(thorough)


class FrailtyResult(_ByCause):
    """Each center's hazard ratio for each cause, shrunk towards 1 by how little is known of it.

    Its plots are "caterpillar", "joint", "curves" and "stacked".
    """

    def __init__(
        self,
        context: Context,
        tables: Mapping[str, pd.DataFrame],
        study: Study,
        optimum: Optimum,
        *,
        posterior: Posterior,
        added: Floats,
        average: Average | None,
    ) -> None:
        super().__init__(context, tables)
        self._study, self._optimum, self._posterior, self._added = study, optimum, posterior, added
        self._average = average
        self._causes = [cause.outcome.causes[0] for cause in optimum.model.causes]

    @property
    def loglik(self) -> float:
        """The integrated log likelihood; without frailty it is the sum of the causes' partial likelihoods."""
        return self._optimum.loglik

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of a center's log hazard ratios, cause by cause; for gamma, of the ratios."""
        return pd.DataFrame(self._optimum.covariance, index=self._causes, columns=self._causes)

    @property
    def components(self) -> pd.DataFrame:
        """Variances and correlations. Their profile-likelihood intervals are computed on first use."""
        return self._components.copy()

    @cached_property
    def _components(self) -> pd.DataFrame:
        with public_call():
            return components.with_intervals(self._optimum, self._context.facts[facts.LEVEL])

    def excess_incidence(
        self,
        times: float | Sequence[float] | None = None,
        *,
        center_weights: str = "equal",
        variance: str = "delta",
        resamples: int = 1000,
        level: float | None = None,
        seed: int = 0,
        progress: bool | None = None,
    ) -> IncidenceResult:
        """Had all patients gone to each center, how much more of each cause would there have been?

        Args:
            times: When to report. The default is the horizon.
            center_weights: The excess is measured from the average of the centers: "equal" counts
                each center once, and "size" each patient.
            variance: "delta", or "bootstrap".
            resamples: The bootstrap's draws.
            level: The confidence level; by default the fit's.
            seed: The seed of the draws.
            progress: Whether to report on long work.

        Returns:
            A result with each center's risk of each cause, and its excess over the average.
        """
        with public_call(progress):
            options = ExcessOptions(
                center_weights=center_weights,
                incidence_variance=variance,
                resamples=resamples,
                seed=seed,
                excess_incidence=True,
            )
            level = check_level(self._context.facts[facts.LEVEL] if level is None else level)
            study, point, tables = self._study, self._optimum.point, []
            weights = study.sample.sizes if center_weights == "size" else np.ones(study.sample.count)
            shares = weights / weights.sum()
            for time in (report_times := study.report_times(times)):
                end = study.follow.code_at(time)
                if variance == "delta":
                    found = incidence.by_delta_method(point, self._posterior, end, shares)
                else:
                    found = incidence.by_bootstrap(
                        point, self._posterior, end, shares, resamples=options.resamples, seed=options.seed
                    )
                tables.append(self._incidence_table(found, time, shares, level))
            context = self._context.with_options(options.recorded(times=report_times) | {facts.LEVEL: level})
            context = replace(context, measure=measure.excess_incidence(context.facts.option("distribution")))
            centers = pd.concat(tables, ignore_index=True)
            frames = {"centers": centers, "coefficients": self._frame("coefficients")}
            return IncidenceResult(context, frames, self)

    def _publication(self, thorough: bool = True) -> Publication:
        if self._companions:
            return super()._publication(thorough)
        return self._paired(self.excess_incidence(), excess_first=False)._publication(thorough)

    def _paired(self, excess: IncidenceResult, excess_first: bool) -> Result:
        """Hazard ratios and excess incidence are published together, since each explains the other."""
        main, other = (excess, self) if excess_first else (self, excess)
        asked = {item.name: excess._context.options.option(item.name) for item in ExcessOptions.declared()}
        options = replace(ExcessOptions(**asked), excess_incidence=excess_first)
        context = main._context.with_options(options.recorded())
        causes = self._optimum.model.causes
        if len(causes) == 2 and causes[0].sample.count > 2:
            context = context.with_facts({measure.SCORE_TEST: asdict(score_test(*causes))})
        return main._with(context, companions=[other])

    def _incidence_table(
        self, found: incidence.Incidence, time: float, shares: Floats, level: float
    ) -> pd.DataFrame:
        # Without frailty both are rounding noise, and their ratio must not flag a center.
        excess, se = (np.where(found.excess_se > 1e-9, x, 0.0) for x in (found.excess, found.excess_se))
        critical, incidence_se = critical_z(level), found.incidence_se
        test = Summary(se, excess - critical * se, excess + critical * se, divide(excess, se, 0.0))
        if self._average is not None:
            averaged = self._average.excess(found._replace(excess=excess, excess_se=se), shares, critical)
            # Before a cause's first event its risk is 0 at every center, whatever the variances.
            begun = found.incidence.any(axis=0)
            test = Summary(*(np.where(begun, new, old) for new, old in zip(averaged, test, strict=True)))
            incidence_se = np.where(begun, self._average.incidence_se(found), incidence_se)
        columns = {"estimate": excess, "se": test.sd, "lower": test.lower, "upper": test.upper}
        columns |= {"incidence": found.incidence, "incidence_se": incidence_se}
        table = cause_tables(self._study, self._optimum, time, test.z, level, **columns)
        if self._context.facts.option("interval") == "full" and len(self._causes) > 1:
            # More of one cause leaves fewer patients for the others, which must not pass for better care.
            own_hazard = self._frame("centers")["p_value"] < 1 - level
            indirect = (table["p_value"] < 1 - level) & ~own_hazard
            table.loc[indirect, "note"] = [
                f"{note}; {_INDIRECT}" if note else _INDIRECT for note in table.loc[indirect, "note"]
            ]
        return table

    def curves(
        self,
        patient: Mapping[str, Any] | None = None,
        *,
        times: Sequence[float] | None = None,
        centers: Any = None,
    ) -> pd.DataFrame:
        """Each center's cumulative hazards and incidences for one patient.

        Args:
            patient: A value for each covariate. The default is the average patient.
            times: The default is every event time, or 200 times where that would pass two million rows.
            centers: The default is all of them.

        Returns:
            A table with a row for each center, cause and time.
        """
        with public_call():
            follow, sample, point = self._study.follow, self._study.sample, self._optimum.point
            chosen, terms = self._positions(centers), [state.terms for state in point.states]
            timeline = incidence.Timeline.build(terms, follow.end)
            at = np.union1d([0, follow.horizon], follow.times[timeline.codes])
            if times is not None:
                at = np.array(self._study.report_times(times))
            elif len(at) > 200 and len(at) * len(chosen) * len(terms) > _MOST_CURVE_ROWS:
                at = np.linspace(0, follow.horizon, 200)
            require_memory(
                80 * len(at) * len(chosen) * len(terms), "This table of curves", "Ask for fewer times."
            )
            steps = np.searchsorted(timeline.codes, [follow.code_at(time) for time in at], side="right")
            eta, jumps = (
                self._predictor(patient) + point.effects[chosen],
                timeline.by_step([t.jumps for t in terms]),
            )
            parts = [incidence.one_patient(jumps, eta[rows], steps) for rows in chunks(len(chosen), 128)]
            hazard, risk = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
            labels = [sample.labels[j] for j in sample.present[chosen]]
            index = pd.MultiIndex.from_product([self._causes, labels, at], names=["cause", "center", "time"])
            table = index.to_frame(index=False)[["center", "cause", "time"]]
            return table.assign(cumulative_hazard=hazard.ravel(), incidence=risk.ravel())

    def draws(self, center: Any, count: int = 2000, *, seed: int = 0) -> pd.DataFrame:
        """Draw hazard ratios from one center's joint posterior.

        Args:
            center: Its label.
            count: The number of draws.
            seed: Their seed.

        Returns:
            A table with a column for each cause.
        """
        (j,), count = self._positions([center]), whole("count", count, 1)
        rng = np.random.default_rng(whole("seed", seed))
        if self._average is not None:
            return pd.DataFrame(self._average.draw_center(j, count, rng), columns=self._causes)
        ratios = self._optimum.model.draw_center(self._optimum.point, j, count, rng)
        shifts = rng.multivariate_normal(
            np.zeros(ratios.shape[1]), self._added[j], count, check_valid="ignore"
        )
        return pd.DataFrame(ratios * np.exp(shifts), columns=self._causes)

    def _positions(self, centers: Any) -> Ints:
        sample = self._study.sample
        return (
            np.arange(sample.count)
            if centers is None
            else np.array([sample.position(c) for c in as_list(centers)])
        )

    def _predictor(self, patient: Mapping[str, Any] | None) -> Floats:
        eta = []
        for state in self._optimum.point.states:
            design = state.cause.design
            z = design.z.mean(axis=0)
            if patient is not None and len(z):
                table = Table(patient if isinstance(patient, pd.DataFrame) else pd.DataFrame([dict(patient)]))
                table.label = "patient"
                row = TableRows(Covariates(table), np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))
                z = np.where(
                    center_level(design),
                    z,
                    build_design(design.coding.formula, row, coding=design.coding).z[0],
                )
            eta.append(z @ state.cause.all_beta(state.b))
        return bounded(np.array(eta))

    def _part(self) -> Part:
        return self._with_components(components.estimates(self._optimum))

    def _thorough_part(self) -> Part:
        return self._with_components(self._components)

    def _with_components(self, table: pd.DataFrame) -> Part:
        declared = Declared(self._context.measure.layout("components"), table)
        return replace(super()._part(), tables=self._tables | {"components": declared}, traces=self._traces)

    def _traces(self) -> Traces:
        sample = self._study.sample
        times = np.linspace(0, self._study.follow.horizon, min(trace_points(len(sample.labels)), 60))
        risks = (
            self.curves(times=times.tolist())["incidence"].to_numpy().reshape(-1, sample.count, len(times))
        )
        return Traces(
            times,
            {
                label_text(cause): for_all_centers(sample, rows)
                for cause, rows in zip(self._causes, risks, strict=True)
            },
        )

    def _plots(self) -> dict[str, Callable[..., Chart]]:
        return super()._plots() | {"curves": self._curves, "stacked": self._stacked}

    def _joint(self, causes: Sequence[Any] | None = None, **options: Any) -> Chart:
        centers = as_list(options.pop("centers", None))
        first, second = self._pair(causes, **options)
        chosen = [view.outcome.causes[0] for view in (first, second)]
        return headed(
            figures.joint(first, second, {center: self.draws(center)[chosen] for center in centers}), first
        )

    def _curves(
        self,
        cause: Any = None,
        quantity: str = "incidence",
        centers: Any = None,
        patient: Mapping[str, Any] | None = None,
    ) -> Chart:
        choice("quantity", quantity, ("incidence", "cumulative_hazard"))
        cause = self._views(cause=cause)[0].outcome.causes[0]
        table = self.curves(patient, times=np.linspace(0, self._study.follow.horizon, 120).tolist())
        named = [self._study.sample.label(j) for j in self._positions(as_list(centers))]
        return figures.curves(
            table[table["cause"] == cause], quantity, named, _for_whom(patient) + ", at each center"
        )

    def _stacked(self, centers: Any = None, patient: Mapping[str, Any] | None = None) -> Chart:
        title, first = _for_whom(patient), self._optimum.point.effects[:, 0]
        if centers is None:
            centers = [
                self._study.sample.label(j) for j in dict.fromkeys((int(first.argmin()), int(first.argmax())))
            ]
            title += f", at the centers with the least and most {label_text(self._causes[0])}"
        return figures.stacked(self.curves(patient, centers=centers), title)


def _for_whom(patient: object) -> str:
    return "The average patient" if patient is None else "The given patient"
