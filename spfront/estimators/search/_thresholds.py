"""Every threshold of the search, with its reason.

Values are of the log likelihood. A *gain* is g′(−H)⁻¹g, twice the rise that Newton's
step predicts, and so the squared distance to the maximum in standard errors.
"""

# When an optimiser run has converged.

# The gain left with an exact Hessian: a millionth of a standard error.
GAIN = 1e-12
# With BFGS steps: about a thousandth of a standard error.
BFGS_GAIN = 1e-7
# Where rounding stops the line search first, or a differenced Hessian checks BFGS.
ROUGH_GAIN = 1e-5
# On a ridge, whose differenced Hessian is nearly singular.
RIDGE_GAIN = 1e-3
# In a constrained fit, where it moves a limit by a ten-thousandth of its distance.
PROFILE_GAIN = 2e-4
# A ridge has levelled off when going as far again raises the value by less.
LEVEL_RIDGE = 5e-5
# A longer step, on the internal scale, multiplies a scale by over seven.
LONGEST_STEP = 2.0
# Moves keep a direction if the cosine of their angle is above this.
STRAIGHT = 0.9

# When two ends of runs are the same.

# Values this close are equal, and the simpler model is kept.
TIE = 1e-6
# Runs along one ridge stop at different places, but with values this close.
SAME_MAXIMUM = 2e-3
# The data cannot choose between maxima this close: a likelihood ratio of 4.
COMPETITIVE = 2.0

# When a scale is on its boundary.

# A scale this small beside the rest of the error has stopped mattering. Inefficiency
# stops sooner, because it shows only through the third moment.
NEGLIGIBLE_NOISE, NEGLIGIBLE_INEFFICIENCY = 2e-3, 0.02
# No scale with a larger logarithm is that small, so the test is spared.
SIZEABLE = -2.0
# A parameter whose internal standard error is larger may have another maximum, or
# belong on its boundary. For a scale, this is its relative error. Real data need the
# strict value for σᵥ = 0 in an exact likelihood. The loose one serves everywhere else.
WELL_DETERMINED, STRICTLY_DETERMINED = 0.2, 0.1
# A spatial parameter that cannot be negative is given up this far below zero.
CLEARLY_NEGATIVE = -0.25
# A row whose error has a smaller deviation is being fitted exactly. A run stops at the
# second value, so that it has had the chance to come back.
SPIKE, HOPELESS_SPIKE = 1e-4, 1e-6

# How much effort a model gets.

# Samples with fewer rows often have several maxima, and are cheap to search.
SMALL_SAMPLE = 3_000
# With fewer rows for each parameter, σᵥ = 0 may be the global maximum.
FEW_ROWS_PER_PARAMETER = 30
# With fewer rows, the same holds where errors are spatial.
TINY_SAMPLE = 300
# With more regressors the deterministic frontier is costly, so it is sought only if an
# upper bound, with this allowance for each row, reaches the best value.
MANY_REGRESSORS, BOUND_ALLOWANCE = 60, 0.005
# Where runs are costly, a nested model that loses this much by Wald's approximation is
# not searched. ρ doubles the nested models, so it is tested even where runs are cheap,
# at twice this loss.
DECISIVE_LOSS = 12.0
# There, a nested model that is this far behind after its first run is left.
BEHIND = 4.0
# A BFGS run is taken to rise by at most this many times its predicted gain.
OPTIMISM = 5.0
# The most that a run stopped on the way to a limit of μ is taken to have left to rise.
RISE_ON_RIDGE = 10.0

# The limits of a truncated normal.

# Below this μ/σᵤ, the exponential limit may be higher than an interior maximum.
NEAR_RIDGE = -1.0
# The largest −μ/σᵤ at which to compare a finite point with that limit.
LOOK_BACK = 100.0

# Profile limits.

# The accuracy of the likelihood ratio's root, which is about linear in the parameter.
PROFILE_ROOT = 2e-3
# A scale that has all but vanished starts again from this share of the error's size.
RESTART_NOISE, RESTART_INEFFICIENCY = 0.03, 0.3
# Where a run starts a spatial parameter that was on its bound, on the internal scale.
OFF_BOUND = 0.15
