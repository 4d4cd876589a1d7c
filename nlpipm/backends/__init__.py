"""Linear back ends: they factorise a symmetric indefinite matrix and solve with it."""
