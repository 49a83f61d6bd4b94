"""The model classes, which wire the other layers together."""
