"""Finding the lowest roots, giving them sharp quantum numbers, and following them."""
