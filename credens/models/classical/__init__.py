"""The estimators that have closed forms, and the simplest parametric shapes."""
