"""The tuning constants of a model's evidence. Those of the sampler are in sample/tuning.py."""

# --- The budget of a fit (integration.py)

SEARCH_SHARE = 0.5  # of the budget; a search that needs more leaves too little to weigh its modes
RESERVED_CALLS = 128  # for rounding draws up to whole groups, and for polishing the best fit
POLISHED = 32  # likeliest draws whose coefficients are optimised; more seldom find a better fit
