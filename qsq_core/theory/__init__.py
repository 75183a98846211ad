"""The mathematics, in folders by subject. It needs NumPy and SciPy only."""
