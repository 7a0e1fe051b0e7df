"""An example plugin. It adds a factor that bets against recent residual returns, and a vendor."""

from dataclasses import dataclass

import numpy as np

import alpha_plugin as ap


@dataclass(frozen=True)
class ResidualReversal:
    """Minus the mean residual of the latest periods."""

    periods: int = 3

    def estimate(self, window: ap.Window) -> ap.Estimate:
        if len(window.periods) <= self.periods:
            raise ap.FitError(f"the window needs more than {self.periods} periods")
        noise = np.mean([period.noise_variance for period in window.periods])
        return ap.Estimate(
            alpha=-window.residuals[-self.periods :].mean(axis=0),
            std_error=np.full(len(window.assets), np.sqrt(noise / self.periods)),
            exposures=window.characteristics,
        )


@ap.hookimpl
def register_factors() -> list[ap.Factor]:
    return [ap.Factor(ResidualReversal(), name="residual_reversal")]


@ap.hookimpl
def register_vendors() -> list[ap.Vendor]:
    """An invented vendor, whose files would otherwise need four flags."""
    return [
        ap.Vendor(
            "Acme Data",
            signatures=[["PriceDay", "SecCode"]],
            assumed="PctChg is a total return in percent, and CapM is in millions of US dollars.",
            dates="PriceDay",
            assets="SecCode",
            returns="PctChg",
            percent="PctChg",
            market_values="CapM",
            usd_market_values={"CapM": 1e6},
            labels="BoardNo",
        )
    ]
