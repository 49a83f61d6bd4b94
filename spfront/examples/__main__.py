"""Fit the rice farms' spatial lag frontier with determinants, and print it."""

from ..models._pooled import ML_LagFrontier
from ._datasets import load_rice_farms

if __name__ == "__main__":
    rice = load_rice_farms()
    model = ML_LagFrontier.from_formula(
        **rice.arguments, z=rice.z, name_ds="Rice farms", name_w="same village"
    )
    print(model.summary)
