"""The commands that compute and save results. Each calls a public function, and prints.

The help needs every command's signature but none of its work. So a command imports the modules
that need pandas inside its body.
"""

import importlib
import inspect
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import alpha_plugin as ap
from alpha_plugin.cli import terminal
from alpha_plugin.cli.config import Config
from alpha_plugin.errors import InputError
from alpha_plugin.settings import (
    DEFAULT_FACTORS,
    GIVEN_RULE,
    BrokerOptions,
    CostOptions,
    EvaluationOptions,
    ExportOptions,
    FitOptions,
    InputOptions,
    OutputOptions,
    OwnSignalOptions,
    PlaceboOptions,
    PortfolioOptions,
    RunOptions,
    ScaleOptions,
    ScreenOptions,
    SignalOptions,
    SweepOptions,
    TradeOptions,
)

if TYPE_CHECKING:
    import pandas as pd

    from alpha_plugin.evaluation.evaluation import Evaluation
    from alpha_plugin.evaluation.scenarios import Scenarios
    from alpha_plugin.evaluation.screening import Screening
    from alpha_plugin.panel.panel import PanelData

_ORDERS_PRINTED, _LEFT_OUT_PRINTED = 10, 30


def run(
    data: InputOptions,
    output: OutputOptions,
    model: SignalOptions,
    options: RunOptions,
    own: OwnSignalOptions,
    portfolio: PortfolioOptions,
    judging: EvaluationOptions,
    costs: CostOptions,
    scale: ScaleOptions,
) -> None:
    """Compute signals, evaluate them, and write report.html.

    The model is refitted on trailing data at every rebalance date. By default the factors are
    inside_alpha, outside_alpha, total_alpha and outside_shock.
    """
    from alpha_plugin.api.report import evaluation_of
    from alpha_plugin.cli.inputs import Inputs, choose_factors, warn_of_unused_flags
    from alpha_plugin.scale.workers import connect
    from alpha_plugin.storage import results
    from alpha_plugin.storage.publishing import require_writable

    files = options.signals or []
    inputs = Inputs.of(data, files, portfolio)
    require_writable(output.out, results.MANIFEST, results.FILES)
    factors, rule = choose_factors(model, DEFAULT_FACTORS), ap.Portfolio(**vars(portfolio))
    theirs = inputs.read_signals(files, own.signal_columns)
    if options.tear_sheet and scale.stream is None:
        scale = replace(scale, stream=False)
    with connect(scale.scheduler) as client:
        report = ap.run(
            inputs.source(scale),
            output.out,
            factors,
            model.window,
            expanding=model.expanding,
            signals=theirs,
            costs=ap.Costs(**vars(costs)),
            portfolio=rule,
            **vars(judging),
            carry=own.carry,
            update=options.update,
            tear_sheet=options.tear_sheet,
            title=f"Alpha report: {inputs.title}",
            jobs=scale.jobs,
            client=client,
        )
    warn_of_unused_flags(model, factors, evaluation_of(report).signals, rule.weighting)
    show_run(evaluation_of(report))
    sheets = sorted(output.out.glob("tear_sheet_*.html")) if options.tear_sheet else []
    terminal.say(
        *(f"Tear sheet: {path}" for path in sheets), f"Report: {output.out / results.PAGE}"
    )


def show_run(evaluation: "Evaluation") -> None:
    from alpha_plugin.report import sections
    from alpha_plugin.report.headline import addition
    from alpha_plugin.report.page import describe_panel

    if (added := addition(evaluation)) is not None:
        terminal.say(f"{added.heading}.", added.answer)
        terminal.show(added.table)
        terminal.say(*added.remarks, "")
    terminal.say(describe_panel(evaluation.panel))
    terminal.show_audit(evaluation.audit)
    terminal.say(sections.verdict(evaluation))
    if evaluation.spec.portfolio.long_only and len(evaluation.dates):
        terminal.show(sections.account_table(evaluation, sections.accounts_of(evaluation)))
    columns = ("ic", "ic_t", "turnover", "passed", "by_chance")
    terminal.show(sections.comparison_table(evaluation, *columns))
    terminal.say(*(f"{name}: {note}." for name, note in evaluation.summary["note"].items() if note))
    holdings = sections.summary_table(evaluation.summary, *sections.HOLDING_COLUMNS)
    terminal.show(sections.over_benchmark(evaluation, holdings))


def trade(
    data: InputOptions,
    output: OutputOptions,
    model: SignalOptions,
    portfolio: PortfolioOptions,
    judging: EvaluationOptions,
    costs: CostOptions,
    options: TradeOptions,
    own: OwnSignalOptions,
    config: Config,
) -> None:
    """Backtest one signal after costs, and write trade.html and today's orders.

    The default signal is alpha_blend. For orders, give --cash or --capital.
    """
    from alpha_plugin.api.trading import traded_by
    from alpha_plugin.cli.inputs import Inputs, choose_factors, warn_of_unused_flags
    from alpha_plugin.evaluation.scenarios import quotes_of
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.portfolio.orders import net_value
    from alpha_plugin.portfolio.restrictions import check_restrictions
    from alpha_plugin.portfolio.rule import require_fitting
    from alpha_plugin.report import trade_page
    from alpha_plugin.report.page import describe_panel
    from alpha_plugin.storage.publishing import require_writable

    file = options.signals
    inputs = Inputs.of(
        data, [one for one in (file, options.holdings, options.quotes) if one], portfolio
    )
    require_writable(output.out, trade_page.MANIFEST, trade_page.FILES)
    is_own = bool(file or own.signal_columns)
    factors = choose_factors(model, () if is_own else ("alpha_blend",))
    if len(factors) + is_own > 1:
        raise InputError("Trade one factor, or one file of --signals.")
    has_cash = options.cash is not None
    if has_cash and "capital" in config.typed:
        raise InputError("Give --cash or --capital, not both. The capital follows from the cash.")
    if (options.holdings or options.quotes) and costs.capital is None and not has_cash:
        raise InputError(
            "Orders need your cash (--cash), or the portfolio's net value (--capital)."
        )
    unasked = {key: one for key, one in GIVEN_RULE.items() if key not in config.given}
    rule = ap.Portfolio(**vars(portfolio) | (unasked if portfolio.weighting == "given" else {}))
    ap.Costs(**vars(replace(costs, capital=1.0) if has_cash else costs))  # refuse before reading
    panel = inputs.panel()
    holdings = inputs.read_statement(options.holdings, panel, of_prices=False)
    prices = inputs.read_statement(options.quotes, panel, of_prices=True)
    if options.cash is not None:
        held, quotes = holdings.values if holdings else None, quotes_of(data_of(panel), prices)
        capital = net_value(held, quotes.values, options.cash)
        costs, config.given = replace(costs, capital=capital), config.given - {"capital"}
        data_of(panel).audit.note(
            f"The capital is {capital:,.0f}, of which {options.cash:,.0f} is cash."
        )
    elif costs.capital is not None:
        _date_capital(costs.capital, config, data_of(panel))
    # With no prices to order at, a capital beside these costs is only there to scale them.
    needs_capital = costs.volume or costs.per_order or costs.impact
    is_for_costs = needs_capital and data_of(panel).columns.last_closes is None
    if prices is None and (holdings or (costs.capital and not is_for_costs)):
        quotes_of(data_of(panel), None)  # refuse before any fit
    require_fitting(rule, panel.characteristics, has_groups=bool(panel.groups))
    check_restrictions(rule, data_of(panel), data_of(panel).audit)
    signal: Any = inputs.read_signals([file] if file else [], own.signal_columns)
    name = ", ".join(own.signal_columns or []) or (file.name if file else factors[0].name)
    if not is_own:
        signal = ap.compute_signals(panel, factors, model.window, expanding=model.expanding)
    report = ap.trade(
        signal,
        panel,
        output.out,
        cost_bps=judging.cost_bps,
        costs=ap.Costs(**vars(costs)),
        portfolio=rule,
        holdings=holdings,
        prices=prices,
        capital=None if is_for_costs else costs.capital,
        min_trade=options.min_trade,
        lot=options.lot,
        reserve=options.reserve,
        trials=judging.trials,
        start=judging.start,
        carry=own.carry,
        title=f"Trading {name}: {inputs.title}",
    )
    scenarios, orders = traded_by(report)
    warn_of_unused_flags(model, factors, scenarios.evaluation.signals, rule.weighting)
    terminal.say(describe_panel(data_of(panel)))
    terminal.show_audit(scenarios.evaluation.audit)
    show_trade(scenarios, orders, output.out)


def _date_capital(capital: float, config: Config, panel: "PanelData") -> None:
    """A capital from a file was right on some date. Say which, and warn if that has passed."""
    today = config.signal_date = f"{panel.dates[-1]:%Y-%m-%d}"
    if "capital" in config.typed or config.path is None:
        return
    date = config.saved_signal_date()
    source = f"The capital of {capital:,.0f} comes from {config.path.name}"
    source += f", where it was saved for the signal of {date}." if date else "."
    config.signal_date = date or today
    if config.signal_date == today:
        panel.audit.note(source)
    else:
        panel.audit.warn(
            f"{source} The signal is now from {today}, so the orders may be sized to a stale "
            "value. Give --cash or --capital.",
            is_serious=True,
        )


def show_trade(scenarios: "Scenarios", orders: "pd.DataFrame | None", out: Path) -> None:
    from alpha_plugin.report import trade_page
    from alpha_plugin.report.sections import account_table
    from alpha_plugin.report.verdict import judge

    verdict = judge(scenarios, orders)
    terminal.say(f"{verdict.heading}. {verdict.opening}".strip(), *verdict.reasons)
    if scenarios.evaluation.spec.portfolio.long_only and len(scenarios.dates):
        terminal.show(account_table(scenarios.evaluation, trade_page.accounts(scenarios)))
    terminal.show(trade_page.answer_table(scenarios))
    terminal.say(*verdict.remarks)
    for part in trade_page.what_was_read(orders, _LEFT_OUT_PRINTED):
        terminal.say(part) if isinstance(part, str) else terminal.show(part)
    terminal.say(trade_page.describe_orders(scenarios, orders))
    if orders is not None and len(orders):
        terminal.show(trade_page.orders_table(orders, _ORDERS_PRINTED))
        terminal.say(f"Orders: {out / 'orders.csv'}")
    terminal.say(f"Report: {out / trade_page.FILES[0]}")


def screen(
    data: InputOptions, options: ScreenOptions, own: OwnSignalOptions, scale: ScaleOptions
) -> None:
    """Tell which of your signals are alpha, risk or repeats, and write screen.html.

    Without --signals or --signal-columns, the panel's characteristics are screened. The figures are
    before costs.
    """
    from alpha_plugin.api.screening import screening_of
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.report import screen_page
    from alpha_plugin.scale.workers import connect
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data, options.signals or [])
    if options.out is not None:
        require_writable(options.out, screen_page.MANIFEST, screen_page.FILES)
    inputs.spec()  # refuse bad options before reading
    library = inputs.read_signals(options.signals or [], own.signal_columns)
    if library and scale.stream is None:
        scale = replace(scale, stream=False)
    chosen = {key: one for key, one in vars(options).items() if key not in ("signals", "out")}
    with connect(scale.scheduler) as client:
        panel = inputs.source(scale)
        result = ap.screen(
            library or None, panel, **chosen, carry=own.carry, jobs=scale.jobs, client=client
        )
    show_screen(screening_of(result))
    if options.out is None:
        terminal.say("Add --out DIR for the page, with its charts.")
    else:
        title = f"Screen of {(options.signals or data.files)[0].absolute().name}"
        terminal.say(f"Report: {result.save(options.out, title=title)}")


def show_screen(screening: "Screening") -> None:
    from alpha_plugin.report import screen_page

    terminal.say(screen_page.answer(screening))
    terminal.show(screen_page.signal_table(screening, in_full=False))
    terminal.say(*screen_page.cautions(screening), "", screen_page.describe_screen(screening))
    terminal.show_audit(screening.audit)


def backtest(
    data: InputOptions,
    output: OutputOptions,
    model: SignalOptions,
    portfolio: PortfolioOptions,
    costs: CostOptions,
    broker: BrokerOptions,
) -> None:
    """Trade one factor in Zipline, on daily bars, and write backtest.html.

    The default factor is inside_alpha. This needs the zipline extra.
    """
    from alpha_plugin.api.signals import set_of
    from alpha_plugin.api.trading import require_tradable
    from alpha_plugin.audit import Audit
    from alpha_plugin.cli.inputs import Inputs, choose_factors, warn_of_unused_flags
    from alpha_plugin.report import backtest_page
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data, rule=portfolio)
    importlib.import_module("alpha_plugin.zipline")  # say that it is missing before any work
    require_writable(output.out, backtest_page.MANIFEST, backtest_page.FILES)
    factors = choose_factors(model, ("inside_alpha",))
    # A rule that knows the volume keeps within what the broker will fill in a day.
    if not (costs.volume and portfolio.cost_aware):
        portfolio = replace(portfolio, volume_limit=None)
    rule, charged = ap.Portfolio(**vars(portfolio)), ap.Costs(**vars(costs))
    require_tradable(len(factors), vars(inputs.spec()))
    table = inputs.table()
    panel = inputs.panel_of(table)
    signals = ap.compute_signals(panel, factors, model.window, expanding=model.expanding)
    warn_of_unused_flags(model, factors, set_of(signals), rule.weighting)
    periods = ap.backtest(
        signals, panel, table, output.out, portfolio=rule, costs=charged, **vars(broker)
    )
    terminal.show_audit(Audit.of(periods))
    terminal.say(backtest_page.agreement(periods))
    terminal.show(backtest_page.returns_table(periods, panel.periods_per_year))
    terminal.say(f"Report: {output.out / backtest_page.FILES[0]}")


def sweep(
    data: InputOptions,
    output: OutputOptions,
    grid: SweepOptions,
    portfolio: PortfolioOptions,
    judging: EvaluationOptions,
    costs: CostOptions,
    scale: ScaleOptions,
) -> None:
    """Evaluate one factor over a grid of settings, and write sweep.html.

    The grid covers windows, numbers of latent factors and significance levels. All settings are
    judged on the same dates.
    """
    from alpha_plugin.api.backtests import sweep_evaluation
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.report import sweep_page
    from alpha_plugin.report.sections import summary_table, verdict
    from alpha_plugin.scale.workers import connect
    from alpha_plugin.storage.publishing import require_writable

    require_writable(output.out, sweep_page.MANIFEST, sweep_page.FILES)
    rule, charged = ap.Portfolio(**vars(portfolio)), ap.Costs(**vars(costs))
    with connect(scale.scheduler) as client:
        result = ap.sweep(
            Inputs.of(data, rule=portfolio).source(scale),
            **vars(grid),
            cost_bps=judging.cost_bps,
            trials=judging.trials,
            portfolio=rule,
            costs=charged,
            jobs=scale.jobs,
            client=client,
        )
    path = result.save(output.out)
    if any(grid.levels) and result.table["by_chance"].isna().all():
        terminal.complain(
            "Warning",
            f"--levels has no effect on {grid.factor!r}, which has no significance test. Give "
            "--levels none, so that equal results do not count as separate trials.",
        )
    terminal.show_audit(sweep_evaluation(result).audit)
    terminal.say(verdict(sweep_evaluation(result)))
    columns = ("ic", "interval", "net_sharpe", "turnover", "p_adjusted")
    terminal.show(summary_table(result.table, *columns))
    terminal.say(f"Report: {path}")


def fit(data: InputOptions, output: OutputOptions, options: FitOptions) -> None:
    """Fit the model once to the whole panel, and write fit.html.

    The page has the tests, loadings and alphas of the paper's study. They are in sample, so they
    are not trading signals.
    """
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.report import fit_page
    from alpha_plugin.storage.publishing import require_writable

    inputs = Inputs.of(data)
    require_writable(output.out, fit_page.MANIFEST, fit_page.FILES)
    preset = ap.PricingErrorModel.paper() if options.paper else ap.PricingErrorModel()
    model = replace(
        preset,
        n_factors=options.n_factors or preset.n_factors,
        basis=options.basis or preset.basis,
        debias=options.debias,
        threshold=options.threshold,
        lags=options.lags,
    )
    panel, draws, seed = inputs.panel(), options.draws, options.seed
    title = f"Pricing errors: {inputs.title}"
    fitted = ap.study(
        panel, output.out, model, assets=options.assets, draws=draws, seed=seed, title=title
    )
    terminal.show_audit(data_of(panel).audit)
    terminal.say(*fitted.summary().lines)
    bootstrap = fitted.tests("bootstrap", draws=draws, seed=seed)
    terminal.show(fit_page.tests_table(fitted.tests(), bootstrap))
    terminal.say(f"Report: {output.out / fit_page.FILES[0]}")


def placebo(data: InputOptions, options: PlaceboOptions) -> None:
    """Count how many alphas are found significant when there are none.

    It flips the sign of each period's returns at random, which removes every alpha, and refits.
    """
    from alpha_plugin.cli.inputs import Inputs
    from alpha_plugin.panel.panel import data_of
    from alpha_plugin.report.page import table
    from alpha_plugin.storage.publishing import publish, require_writable
    from alpha_plugin.storage.results import provenance
    from alpha_plugin.storage.table_files import write_csv

    manifest, file = "placebo.json", "placebo.csv"
    if options.out is not None:
        require_writable(options.out, manifest, (file,))
    model, panel = ap.PricingErrorModel(options.n_factors), Inputs.of(data).panel()
    names = ("window", "level", "draws", "seed", "fresh", "block")
    chosen, audit = {name: getattr(options, name) for name in names}, data_of(panel).audit
    rates = ap.placebo(panel, model, **chosen)
    if options.out is not None:
        settings = {"panel": data_of(panel).settings, "model": repr(model), **chosen}
        writers = {file: lambda path: write_csv(rates.reset_index(), path)}
        publish(options.out, manifest, provenance(audit, settings), writers)
    terminal.show_audit(audit)
    terminal.say(
        f"False positives at {100 * options.level:g}%, over {options.draws} draws with no alpha "
        "left in the returns:"
    )
    headings = ["Found significant", "Standard error", "Lowest draw", "Highest draw"]
    columns = {column: (heading, ".1%") for column, heading in zip(rates, headings, strict=True)}
    terminal.show(table(rates, columns))
    terminal.say("A test can be trusted on this panel if its rate is near the level, or below it.")


def export(options: ExportOptions) -> None:
    """Write a saved run's signals as one Parquet or CSV file."""
    from alpha_plugin.storage.results import SavedRun
    from alpha_plugin.storage.table_files import export_table

    if options.file.exists() and not options.overwrite:
        raise InputError(f"{str(options.file)!r} exists. Choose another name, or add --overwrite.")
    if options.column == "held":
        export_table(SavedRun(options.run).held_weights(), options.file, options.wide)
    else:
        ap.load_signals(options.run).export(options.file, options.column, wide=options.wide)
    if options.column == "weight":
        terminal.say(
            "These are the factors' own weights. For those held after the portfolio rule, use "
            "--column held."
        )
    terminal.say(f"Wrote {options.file}")


def factors() -> None:
    """List the installed factors and characteristics, with their plugins."""
    import pandas as pd

    from alpha_plugin.engine.factor import UNGATED, source_of
    from alpha_plugin.hooks.manager import Registry
    from alpha_plugin.report.page import table

    def purpose(factor: ap.Factor) -> str:
        documented = source_of(factor) if type(factor) is ap.Factor else factor
        return inspect.cleandoc(documented.__doc__ or "").partition("\n")[0]

    registry = Registry()
    rows = [(one.plugin, one.version, purpose(one.item)) for one in registry.factors.values()]
    index = pd.Index(list(registry.factors), name="factor")
    terminal.show(table(pd.DataFrame(rows, index, ["Plugin", "Version", "What it is"]), "s"))
    terminal.say(f"Add {UNGATED} to a name to keep every alpha, significant or not.")
    by_plugin: dict[str, list[str]] = {}
    for name, entry in registry.characteristics.items():
        by_plugin.setdefault(f"{entry.plugin} {entry.version}", []).append(name)
    for plugin, names in by_plugin.items():
        terminal.say("", *textwrap.wrap(f"Characteristics from {plugin}: {', '.join(names)}", 80))
