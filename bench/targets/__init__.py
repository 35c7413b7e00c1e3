"""The rows of bench/scale. The modules in `rows` measure them; the others are their tools."""
