"""Scripts that reproduce the source texts, and the reports that they write."""
