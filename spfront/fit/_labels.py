"""The names of the blocks of parameters in a composed error."""

SIGMA_V, SIGMA_U = "sigma_v", "sigma_u"
SIGMA_EFFECT, SIGMA_PERSISTENT = "sigma_effect", "sigma_persistent"
SCALES = (SIGMA_V, SIGMA_U, SIGMA_EFFECT, SIGMA_PERSISTENT)
# The truncated normal's location, Battese and Coelli's rate of decay, and the location
# of a common factor whose scale is one.
MU, DECAY, FACTOR_MU = "mu", "decay", "factor_mu"
# The spatial parameters of noise and of inefficiency.
LAM, TAU = "lambda", "tau"
# The argument that holds each block's determinants.
DETERMINANTS = {
    SIGMA_V: "z_noise",
    SIGMA_U: "z",
    SIGMA_PERSISTENT: "z_persistent",
    MU: "z_mean",
}
# How the coefficients of each scale's determinants are labelled.
GAMMA_PREFIXES = {
    SIGMA_V: "gamma_noise_",
    SIGMA_U: "gamma_",
    SIGMA_PERSISTENT: "gamma_persistent_",
}
