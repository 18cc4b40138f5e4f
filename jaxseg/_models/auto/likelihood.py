"""The default model with its settings fixed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Answer, Curves, Findings, Observed, Segment, Solved
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import BreakErrors, Fit, Segments
from jaxseg._contract.model import Likelihood
from jaxseg._contract.replicas import Replica
from jaxseg._drive.requests import Steps, done
from jaxseg._families.autoregression.fit import parameter_names
from jaxseg._models.auto import report
from jaxseg._models.auto.choices import Choices
from jaxseg._models.auto.choose import Choice, Chooser
from jaxseg._models.auto.description import Description, Judged
from jaxseg._models.auto.fitted import Fitted
from jaxseg._models.auto.form import Form, Recipe
from jaxseg._models.auto.pieces import Freedom
from jaxseg._models.auto.placing import likely_errors
from jaxseg._models.auto.rates import Rates, tallies
from jaxseg._models.auto.transform import normal_scores
from jaxseg._search.costs import AnyArray, Costing, Prepared
from jaxseg._search.counts import Price
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError, Status


@dataclasses.dataclass(frozen=True)
class Described(Likelihood):
    max_order: int
    freedom: Freedom
    choices: Choices

    def parameter_names(self) -> list[str]:
        return parameter_names(self.max_order)

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        return np.array([values, times]).T

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:
        """Only a choice that was forced can be impossible."""
        choices, y, span = self.choices, observed[:, 0], observed[-1, 1] - observed[0, 1] + 1
        if choices.logs and y.min() <= 0:
            fault = f"logs need values above zero, and the series has {y.min():g}"
        elif choices.counts and not tallies(self._plain(observed).form):
            fault = "counts need two values only, small whole numbers from zero, or many zeros"
        elif choices.normal_scores and normal_scores(y) is None:
            fault = "normal_scores need at least 48 observations, of 4 or more different values"
        elif isinstance(choices.season, tuple) and 2 * max(choices.season) > span:
            fault = f"a season of {max(choices.season):g} needs two cycles, in {span:g} rows"
        else:
            return
        raise SeriesError(Status.INFEASIBLE, f"{fault}; do not force it")

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        return (yield from self._under(rules, (yield from self._choose(observed)), observed))

    def _choose(self, observed: Observed) -> Steps[Choice]:
        return Chooser(self._plain(observed), self.choices).choose()

    def _under(self, rules: Rules, choice: Choice, observed: Observed) -> Steps[Answer]:
        """The description is chosen with any number of breaks. The rules only move those."""
        fitted, gain = choice
        count, most = len(fitted.breaks), rules.max_breaks
        if rules.n_breaks not in (None, count) or (most is not None and count > most):
            breaks: list[int] = []
            if not rules.is_unbroken:
                (path,) = yield rules.query(*fitted.costs(), price=Price(fitted.price))
                breaks = path.breaks.tolist()
            fitted = fitted.at(tuple(breaks))
        details = report.details(fitted, gain, observed[:, 1])
        findings = Findings(shared=fitted.shared(), details=details)
        return Answer(np.array(fitted.breaks, np.int64), fitted.code, findings)

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        fitted, found = self._restored(solved), [np.zeros(0, np.int64)]
        if most:
            paths = yield solved.rules.query(*fitted.costs(), max_breaks=most, every_count=True)
            found = [path.breaks for path in paths]
        findings = solved.answer.findings
        return [Answer(one, fitted.at(tuple(one.tolist())).code, findings) for one in found]

    def restore(self, solved: Solved) -> Steps[Fit]:
        plain = self._plain(solved.observed).form
        return done(DescribedFit(self._restored(solved), plain, self.freedom.min_size))

    def description(self, findings: Findings) -> str:
        return str(findings.details.get("description", [report.sentence([], 0)])[0])

    def _plain(self, observed: Observed) -> Description:
        y, times = np.ascontiguousarray(observed.T)
        return Description(Form(y, times, self.max_order, Recipe()), self.freedom)

    def _restored(self, solved: Solved) -> Fitted:
        observed, rules, answer = solved
        return self._with(observed, answer.findings, answer.edges(rules.n))

    def _with(self, observed: Observed, findings: Findings, edges: list[int]) -> Fitted:
        plain, details = self._plain(observed), findings.details
        if "rate_kind" in details:
            return Rates.restored(plain.form, details, edges)
        return Judged.restored(plain, details, edges)


class DescribedFit(Fit):
    """A chosen description, reported in the input's units."""

    def __init__(self, fitted: Fitted, plain: Form, min_size: int) -> None:
        self._fitted, self._plain, self._min_size = fitted, plain, min_size

    def segments(self) -> Steps[Segments]:
        return report.segments(self._fitted, self._plain)

    def segment_costs(self, breaks: Int[np.ndarray, " break"]) -> Steps[Sequence[float]]:
        return done(self._fitted.at(tuple(breaks.tolist())).outline().costs.tolist())

    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        return done(likely_errors(self._fitted.edges, self._fitted.profile, self._min_size))

    def break_price(self) -> Price:
        return Price(self._fitted.price)

    def costs(self) -> tuple[Costing, Prepared]:
        return self._fitted.costs()

    def account(self, segments: Segments) -> Account:
        return self._fitted.account()

    def dynamics(self, segment: Segment) -> Dynamics:
        return Dynamics.named(segment.params, segment.order, channels=None)

    def replica(self, segments: Segments) -> Replica:
        return self._fitted.replica()

    def scores(self) -> Float[np.ndarray, "time 1"]:
        return self._fitted.scores()[:, None]

    def curves(self) -> Curves:
        return self._fitted.curves()
