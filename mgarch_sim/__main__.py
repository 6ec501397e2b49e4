"""`python -m mgarch_sim` is the `mgarch-sim` command."""

from mgarch_sim.cli import main

if __name__ == "__main__":
    main()
