"""The factor library: the model's alphas, their rivals, and the derived characteristics.

`PAPER_CHARACTERISTICS` lists the 36 characteristics of Choi and Yuan, for use in `derive=`.

Examples
--------
>>> from alpha_plugin.factors import PAPER_CHARACTERISTICS
>>> len(PAPER_CHARACTERISTICS), PAPER_CHARACTERISTICS[:2]
(36, ('strev', 'mom'))
"""

from alpha_plugin.factors.alphas import InsideAlpha, OutsideAlpha, OutsideShock, TotalAlpha
from alpha_plugin.factors.blends import AlphaBlend, FullBlend, OutsideForecast
from alpha_plugin.factors.characteristics import PAPER_CHARACTERISTICS
from alpha_plugin.factors.hedged import Hedged
from alpha_plugin.factors.learned import Regressor
from alpha_plugin.factors.rival_factors import FamaMacBethForecast, IpcaAlpha, ZhangAlpha

__all__ = [
    "PAPER_CHARACTERISTICS",
    "AlphaBlend",
    "FamaMacBethForecast",
    "FullBlend",
    "Hedged",
    "InsideAlpha",
    "IpcaAlpha",
    "OutsideAlpha",
    "OutsideForecast",
    "OutsideShock",
    "Regressor",
    "TotalAlpha",
    "ZhangAlpha",
]
