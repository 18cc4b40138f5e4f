"""What a result keeps of the chosen description, and the sentence that it says."""

import numpy as np

from jaxseg._contract.answer import Answer, Findings
from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Fitted

_PLAIN = "The plain description is the shortest: each segment is a Gaussian autoregression."


def answer(fit: Fitted, gain: float, choices: Choices) -> Answer:
    """`gain` is the fit's lead over the plain description, which with no trend keeps nothing."""
    details, words, sloped = fit.details(), fit.words(), fit.outline().sloped
    if trends := int(np.count_nonzero(sloped)):
        level, times, edges = fit.curves().level, fit.rows.times, np.array(fit.edges)
        firsts, lasts = edges[:-1], edges[1:] - 1
        runs = np.maximum(times[lasts] - times[firsts], 1)
        details["slopes"] = sloped * (level[lasts] - level[firsts]) / runs
    if words or trends:
        details["description"] = np.array([sentence(words, gain, trends)])
    notes = _unused_season(choices, details.get("periods", np.zeros(0)).tolist())
    findings = Findings(fit.is_exact, shared=fit.shared(), notes=notes, details=details)
    return Answer(np.array(fit.breaks, np.int64), fit.nats, findings)


def _unused_season(choices: Choices, used: list[float]) -> tuple[str, ...]:
    """A constant series has no wave at any period, and a very short one suggests no period."""
    if (given := choices.given("season")) is True:
        return ("season=True was not used, since no period was found; give one",) * (not used)
    unused = [period for period in given or () if period not in used]
    return tuple(f"season={x:g} was not used, since the series has no trace of it" for x in unused)


def sentence(words: list[str], gain: float, trends: int = 0) -> str:
    sloped = (
        f" {trends:,} segments have a trend."
        if trends > 1
        else " One segment has a trend." * trends
    )
    if not words:
        return _PLAIN + sloped
    listed = words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
    lead = f"{abs(gain):,.1f} nats {'shorter' if gain >= 0 else 'longer'}"
    return f"Described by {listed}, which is {lead} than the plain description.{sloped}"
