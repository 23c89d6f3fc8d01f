"""`python -m rbp_planner_ros` is `rbp`."""

from rbp_planner_ros.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
