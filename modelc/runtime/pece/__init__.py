"""The fractional Adams predictor-corrector on a uniform grid, as papers use it.

The scheme of Diethelm, Ford and Freed (2002). The predictor takes f as constant on each interval
and the corrector as linear. The order is min(2, 1 + a) for Caputo, and 1 where c0 > 0. All
intervals but the last are carried by exponential modes.
"""

from modelc.runtime.pece.march import PredictorCorrector

__all__ = ["PredictorCorrector"]
