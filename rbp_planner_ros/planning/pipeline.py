"""From a mission and a map to a certified plan."""

from __future__ import annotations

from dataclasses import replace

from rbp_planner_ros.model.errors import InputError, NotCertified
from rbp_planner_ros.model.mission import Mission
from rbp_planner_ros.model.obstacles import Obstacles
from rbp_planner_ros.model.options import Options
from rbp_planner_ros.model.plan import Plan, PlanningRecord
from rbp_planner_ros.model.scenes import flight_test
from rbp_planner_ros.planning import paper
from rbp_planner_ros.planning.bounds import choose_bounds
from rbp_planner_ros.planning.hazards import no_hazards
from rbp_planner_ros.planning.job import Cancel, Job, Progress
from rbp_planner_ros.planning.problem import build_problem
from rbp_planner_ros.planning.qp.spline import control_points, stop_and_go
from rbp_planner_ros.planning.refinement import OBJECTIVES, refine
from rbp_planner_ros.planning.search.paths import find_paths
from rbp_planner_ros.planning.settings import settled
from rbp_planner_ros.planning.sweeps import Sweeper
from rbp_planner_ros.planning.timing import least_pace, timed
from rbp_planner_ros.safety.certify import certify
from rbp_planner_ros.safety.placement import check_placement


def plan(
    mission: Mission,
    obstacles: Obstacles | None = None,
    options: Options | None = None,
    *,
    progress: Progress | None = None,
    cancel: Cancel | None = None,
) -> Plan:
    """Return a plan whose certificate holds, or raise an `InputError` or a `PlanningError`.

    `progress(stage, fraction)` is called as the work goes on. Planning stops with `Cancelled`
    soon after `cancel()` returns true.
    """
    obstacles, options = obstacles or Obstacles(), settled(options or Options())
    with Job(options.time_limit, options.threads, progress, cancel) as job:
        with job.stage("input"):
            check_placement(mission, obstacles)
            if (
                mission.goals
                or mission.stages
                or mission.moving_obstacles
                or any(agent.starts_in_motion for agent in mission.agents)
            ):
                raise InputError(
                    "pools, stages, moving obstacles and starts in motion are not supported"
                )
            bounds = mission.bounds or choose_bounds(mission, obstacles)
            notes = (
                ()
                if mission.bounds
                else (f"No bounds were given; chose {bounds.lower} to {bounds.upper} m.",)
            )
            mission = replace(mission, bounds=bounds)
            problem, hazards = build_problem(mission, bounds, obstacles), no_hazards()
        with job.stage("search"):
            paths = find_paths(problem, hazards, options.method == "paper", job)
        if options.method == "paper":
            sequence = paper.SequentialQp(problem, hazards, paths.waypoints, job)
            sequence.optimise(options.solver or "", options.batch_size or paper.BATCH_SIZE)
            states, sweeps, short_steps = sequence.draft.states, 1, sequence.short_steps
        else:
            with job.stage("qp"):
                dummies = stop_and_go(paths.waypoints)
                sweeper = Sweeper(
                    problem, hazards, dummies, options.solver or "", options.batch_size, job
                )
                states = refine(sweeper, OBJECTIVES[options.objective])
                sweeps, short_steps = sweeper.sweeps, sweeper.short_steps
        with job.stage("timing"):
            points = control_points(states)
            trajectories = timed(points, least_pace(points, problem.swarm))
        with job.stage("certificate"):
            certificate = certify(mission, obstacles, trajectories)
        if not certificate.safe:
            raise NotCertified(certificate.violations)
        record = PlanningRecord(
            method=options.method,
            objective=options.objective,
            solver=options.solver or "",
            search=paths.search,
            stages=job.stages,
            planning_seconds=job.seconds,
            sweeps=sweeps,
            short_steps=int(short_steps),
            cut_short=job.cut_short,
            notes=notes,
            grid_paths=paths.waypoints,
        )
    return Plan(mission, obstacles, trajectories, certificate, record)


def warm_up() -> None:
    """Compile the kernels, or load them from disk, so that the next plan starts at once."""
    plan(*flight_test(), Options(time_limit=1e9))
