"""`python -m ocp` is the `ocp` command."""

from ocp._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
