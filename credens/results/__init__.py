"""What a fit returns, with its plots and exports."""

# A pickle may be the first to touch credens, and a kind of result is known once it is imported.
from credens.results import conditional, density, embedding, groups  # noqa: F401
