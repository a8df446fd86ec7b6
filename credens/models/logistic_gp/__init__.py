"""The logistic Gaussian process of Riihimäki and Vehtari (2014)."""
