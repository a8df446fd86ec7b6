"""Values that have a mass of their own, beside a model of the rest."""
