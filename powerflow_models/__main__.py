"""`python -m powerflow_models` is the `opf` command."""

from powerflow_models.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
