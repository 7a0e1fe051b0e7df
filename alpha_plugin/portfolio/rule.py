"""`Portfolio`: the choices of how a signal is traded."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from alpha_plugin.errors import InputError, require_choice, require_count
from alpha_plugin.model.risk_model import FEWEST_PERIODS


@dataclass(frozen=True)
class Portfolio:
    """How a signal's weights are traded. By default: as they are, at the signal's close.

    Parameters
    ----------
    weighting : {"own", "demeaned", "rank"}
        "own" takes each signal's own weights. The others put all signals under one rule: the
        signal, or its rank, less the date's mean, at a gross exposure of 1.
    smoothing : float
        The share of the drifted position that is kept at each rebalance, from 0 to under 1.
    group_neutral : bool
        Give each group a net weight of zero.
    max_weight : float, optional
        The largest absolute weight. The excess goes to the other names on the same side; if they
        cannot take it, both sides shrink.
    lag : int
        Sessions between the signal's close and the trade's. It needs daily data.
    cost_aware : bool
        Trade towards the signal's weights only as far as that pays for its costs. The cap and
        group neutrality then hold inside the optimisation. It excludes `smoothing`.
    volatility : float, optional
        An annual target, as 0.05, to which the signal's weights are scaled first.
    max_gross : float, optional
        Scale them down to this gross exposure. Drift can leave the held ones a little over.
    long_only : bool
        Hold a benchmark plus the signal's weights, with no short position. The target, the cap,
        group neutrality and the summary's returns then refer to the part that differs from it.
    benchmark : str, optional
        A column of the table, such as market value, to weight the benchmark by. Equal by default.
    volume_limit : float, optional
        The largest share of an asset's daily volume to trade. It needs `Costs` with a volume.
    sharpe : float
        The annual Sharpe ratio that you believe in. A higher one trades more.
    holding : float
        The periods over which a trade pays back. More trade more.
    risk_window : int
        The most past periods in the risk model. With under 12 there is none, and a rule that
        needs one does not trade.

    Examples
    --------
    >>> table = ap.simulate.market(60, 48).table
    >>> panel = ap.panel_from_returns(table, characteristics=["size", "value", "quality"])
    >>> signals = ap.compute_signals(panel, "fama_macbeth", window=24)
    >>> report = ap.evaluate(signals, panel, portfolio=ap.Portfolio(max_weight=0.03))
    >>> float(report.weights["fama_macbeth"].abs().max())
    0.03
    """

    _: KW_ONLY
    weighting: Literal["own", "demeaned", "rank"] = "own"
    smoothing: float = 0.0
    group_neutral: bool = False
    max_weight: float | None = None
    lag: int = 0
    cost_aware: bool = False
    volatility: float | None = None
    max_gross: float | None = None
    long_only: bool = False
    benchmark: str | None = None
    volume_limit: float | None = None
    sharpe: float = 1.0
    holding: float = 3.0
    risk_window: int = 60

    def __post_init__(self) -> None:
        require_choice("weighting", self.weighting, ("own", "demeaned", "rank"))
        require_count("lag", self.lag, 0)
        require_count("risk_window", self.risk_window, FEWEST_PERIODS)
        for name, value, most, example in (
            ("volatility", self.volatility, 1, "0.05"),
            ("max_gross", self.max_gross, 100, "2"),
            ("volume_limit", self.volume_limit, 100, "0.1"),
            ("sharpe", self.sharpe, 100, "1"),
            ("holding", self.holding, 10_000, "3"),
        ):
            if value is not None and not 0 < value <= most:
                raise InputError(
                    f"{name} is above 0 and at most {most:,}, such as {example}; not {value!r}."
                )
        if self.benchmark is not None and not (self.long_only and isinstance(self.benchmark, str)):
            raise InputError("benchmark is the name of a column, and goes with long_only.")
        if self.smoothing and is_optimised(self):
            raise InputError(
                "smoothing cannot be combined with cost_aware, long_only or volume_limit."
            )
        if not 0 <= self.smoothing < 1:
            raise InputError(f"smoothing is a share from 0 to under 1, not {self.smoothing!r}.")
        if self.max_weight is not None and not 0 < self.max_weight <= 1:
            raise InputError(
                f"max_weight is a share of capital, such as 0.02, not {self.max_weight!r}."
            )


def is_optimised(rule: Portfolio) -> bool:
    return rule.cost_aware or rule.long_only or rule.volume_limit is not None


def needs_risk(rule: Portfolio) -> bool:
    return is_optimised(rule) or rule.volatility is not None
