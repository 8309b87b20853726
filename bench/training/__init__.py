"""The classifiers' training sets: simulated, made from formulas, and recorded by users."""
