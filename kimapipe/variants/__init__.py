"""Models as users ask for them."""
