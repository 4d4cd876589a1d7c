"""`python -m nlpipm` is the `nlpipm` command."""

from nlpipm.interfaces.ampl.command import main

if __name__ == "__main__":
    raise SystemExit(main())
