"""`python -m powerflow_models.cli` is the `opf` command."""

from powerflow_models.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
