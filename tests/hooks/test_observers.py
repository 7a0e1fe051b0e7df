"""One plugin's failure is its own."""

import random

import pluggy
import pytest

import alpha_plugin as ap
from tests.helpers import random_table, raw_panel

N_DATES = 4


def latest(window):
    return window.returns[-1]


def run(*plugins, factor=latest):
    return ap.compute_signals(raw_panel(random_table(0)), factor, 46, plugins=plugins)


def nothing():
    pass


def raises(error):
    def step():
        raise error

    return step


def observer(name, before=nothing, after=nothing, **options):
    def plain(self, date):
        before()

    def wrapper(self, fit):
        before()
        try:
            return (yield)
        finally:
            after()

    wraps = options.keys() & {"wrapper", "hookwrapper"}
    return type(name, (), {"after_refit": ap.hookimpl(**options)(wrapper if wraps else plain)})()


FAILURES = pytest.mark.parametrize(
    ("when", "options"),
    [
        ("before", {}),
        ("before", {"tryfirst": True}),
        ("before", {"wrapper": True}),
        ("after", {"wrapper": True}),
        ("before", {"hookwrapper": True}),
        ("after", {"hookwrapper": True}),
    ],
    ids=str,
)


def between_others(plugin, seen):
    def note():
        seen.append(1)

    others = [observer("Other", note), observer("Around", note, note, wrapper=True)]
    more = [observer("Other", note), observer("Around", note, note, hookwrapper=True)]
    return *others, plugin, *more


@FAILURES
def test_a_fit_error_hides_no_date_from_the_others(when, options):
    seen, reader = [], observer("Reader", **{when: raises(ap.FitError("not today"))}, **options)
    run(*between_others(reader, seen))
    assert len(seen) == 6 * N_DATES


@FAILURES
def test_any_other_error_names_its_plugin_alone(when, options):
    broken = observer("Broken", **{when: raises(KeyError("x"))}, **options)
    with pytest.raises(ap.PluginError, match="^after_refit of Broken raised KeyError.* on 2004-11"):
        run(*between_others(broken, []))


def test_a_wrappers_fit_error_does_not_hide_anothers_bug():
    reader = observer("Reader", after=raises(ap.FitError("not today")), wrapper=True)
    with pytest.raises(ap.PluginError, match="of Broken raised KeyError"):
        run(reader, observer("Broken", raises(KeyError("x"))))


def test_a_wrapper_may_handle_anothers_error():
    caught = []

    class Forgiving:
        @ap.hookimpl(wrapper=True)
        def after_refit(self, date):
            try:
                yield
            except KeyError:
                caught.append(date)

    run(Forgiving(), observer("Broken", raises(KeyError("x"))))
    assert len(caught) == N_DATES


@pytest.mark.parametrize("yields", [0, 2])
def test_a_wrapper_must_yield_once(yields):
    class Odd:
        @ap.hookimpl(wrapper=True)
        def after_refit(self):
            for _ in range(yields):
                yield

    with pytest.raises(ap.PluginError, match="of Odd raised .*must yield"):
        run(Odd())


@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_observers_runs_as_under_one_pluggy_manager(seed):
    seen, draw, manager = [], random.Random(seed), pluggy.PluginManager("alpha_plugin")

    def hook(label):
        options = draw.choice([{}, {"tryfirst": True}, {"trylast": True}])
        options |= draw.choice([{}, {"wrapper": True}, {"hookwrapper": True}])
        return observer(
            "", lambda: seen.append(label), specname="after_refit", **options
        ).after_refit

    plugins = [type("Two", (), {"a": hook(n), "b": hook(-n)})() for n in range(1, 15)]
    for plugin in plugins:
        manager.register(plugin)
    manager.hook.after_refit(date=None, fit=None)
    run(*plugins)
    assert len(seen) == 28 * (1 + N_DATES)
    assert seen == seen[:28] * (1 + N_DATES)


def test_observers_run_in_pluggys_order():
    seen = []

    def noting(name, **options):
        return observer(name, lambda: seen.append(name), lambda: seen.append(f"/{name}"), **options)

    run(
        noting("outer", hookwrapper=True, tryfirst=True),
        noting("first", tryfirst=True),
        noting("inner", wrapper=True),
        noting("early"),
        noting("late"),
        noting("last", trylast=True),
    )
    order = ["outer", "inner", "first", "late", "early", "last", "/inner", "/outer"]
    assert seen == order * N_DATES


def test_a_failed_plugin_neither_observes_nor_blocks_a_later_one_of_its_class():
    seen = []

    class Pack:
        def __init__(self, name):
            self.name = name

        @ap.hookimpl
        def register_factors(self):
            return [ap.Factor(latest, name=self.name.lower())]

        @ap.hookimpl
        def after_refit(self):
            seen.append(self.name)

    with pytest.warns(ap.PluginWarning, match="'Pack' was skipped") as caught:
        assert run(Pack(None), Pack("good"), factor="good").names == ["good"]
    assert len(caught) == 1
    assert seen == ["good"] * N_DATES
