"""The names of the likelihood models, for advice on which one to fit."""

# The name of a class for each kind of unit effects: None, "random" or "fixed".
Family = dict[str | None, str]

NON_SPATIAL: Family = {
    None: "ML_Frontier",
    "random": "ML_FrontierRE",
    "fixed": "ML_FrontierFE",
}
WITH_LAG: Family = {
    None: "ML_LagFrontier",
    "random": "ML_LagFrontierRE",
    "fixed": "ML_LagFrontierFE",
}
SIM: Family = {
    None: "ML_SIMFrontier",
    "random": "ML_SIMFrontierRE",
    "fixed": "ML_SIMFrontierFE",
}
COMBO: Family = {
    None: "ML_ComboFrontier",
    "random": "ML_ComboFrontierRE",
    "fixed": "ML_ComboFrontierFE",
}


def family_of(name: str) -> Family:
    """The combined models stand in for a class that has no form with unit effects."""
    families = NON_SPATIAL, WITH_LAG, SIM
    return next((family for family in families if name in family.values()), COMBO)
