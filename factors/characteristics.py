"""Every built-in characteristic. docs/characteristics.md defines them and their inputs."""

from alpha_plugin.factors.accounting import ACCOUNTING
from alpha_plugin.factors.returns import RETURN_BASED
from alpha_plugin.factors.trading import TRADING

LIBRARY = (*RETURN_BASED, *TRADING, *ACCOUNTING)
PAPER_CHARACTERISTICS = tuple(one.name for one in LIBRARY if one.name != "vol")
