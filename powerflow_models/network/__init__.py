"""A case's equipment as checked per-unit arrays, its equations, and changes to its limits."""
