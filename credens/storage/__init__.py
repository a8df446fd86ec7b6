"""The saved forms of a fit, and the files that hold them."""
