"""Fit the rice farms with a lag of output and correlated noise, and print it."""

from ..models._combo import ML_ComboFrontierRE
from ._datasets import load_rice_farms

if __name__ == "__main__":
    rice = load_rice_farms()
    print("Without farm 110 in season 2, an outlier that the automatic checks name.\n")
    model = ML_ComboFrontierRE.from_formula(
        **rice.arguments | {"data": rice.data.query("farm != 110 or season != 2")},
        z=rice.z,
        channels=["lag", "noise"],
        unbalanced="unobserved",
        name_ds="Rice farms",
        name_w="same village",
    )
    print(model.summary)
