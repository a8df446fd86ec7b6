"""A declaration's observed variable, with an entry for each observation. Imports PyMC."""
