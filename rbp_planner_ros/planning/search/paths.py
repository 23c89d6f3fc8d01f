"""Initial paths for the swarm: ECBS first, then ever more patient searches on ever finer grids."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rbp_planner_ros.model.arrays import Floats, Ints
from rbp_planner_ros.model.errors import NoRoute, NoWayPast, OutOfTime
from rbp_planner_ros.model.wording import listed
from rbp_planner_ros.planning.hazards import Hazards
from rbp_planner_ros.planning.job import Job
from rbp_planner_ros.planning.problem import Problem
from rbp_planner_ros.planning.search.deadlock import pair_is_deadlocked, reachable
from rbp_planner_ros.planning.search.ecbs import WEIGHT, ecbs
from rbp_planner_ros.planning.search.focal import Focus
from rbp_planner_ros.planning.search.lacam import Lacam
from rbp_planner_ros.planning.search.lattice import choose_lattice
from rbp_planner_ros.planning.search.repair import repair, shorten
from rbp_planner_ros.planning.search.router import Conflicts, Graph, Route, Router
from rbp_planner_ros.planning.search.survey import Survey

LEVELS = 4  # grids, each with half the spacing of the one before
MOST_CELLS = 300_000  # a finer grid than that is not tried
# Budgets count search nodes and not seconds, so that the result does not depend on the machine.
ECBS_WORK = 1_000_000
REPAIR_WORK = 2_000_000
SHORTEN_WORK = 2_000_000
SHORTEN_WORK_AN_AGENT = 80_000
WORK_AN_AGENT = 20_000
DELAYED = 1.4  # times the longest lone route; paths with more steps than that are shortened
LACAM_MOVES = 200_000
SEARCH_NODES = 200_000
CONFLICT_COST = 8.0  # in steps; a finite price keeps one search from flooding space and time
GREED = 1.15


@dataclass(frozen=True, eq=False)
class Paths:
    """Waypoints of shape (N, M + 1, 3), in m, and the name of the search that found them.

    Guarantee: each segment is free for its agent, and no relative segment enters a pair's
    ellipsoid.
    """

    waypoints: Floats
    search: str


def find_paths(
    problem: Problem, hazards: Hazards, paper: bool, job: Job, stray: float = 0.0
) -> Paths:
    """Search until paths are found. Raises `NoRoute`, `NoWayPast` or `OutOfTime`.

    `paper` asks for the published grid and costs. For `stray`, see `Prices`.
    """
    passages: list[Floats] = []
    attempts: list[_Attempt] = []
    levels = LEVELS
    try:
        # Each round gives every grid so far more effort, and adds a finer one.
        while True:
            if len(attempts) < levels:
                survey = Survey(problem, choose_lattice(problem, len(attempts), paper), passages)
                if attempts and len(survey.cells) > MOST_CELLS:
                    levels = len(attempts)
                else:
                    suspects = attempts[-1].stuck if attempts else []
                    attempts.append(_Attempt(survey, survey.graph(hazards, job, stray), suspects))
            for attempt in attempts[-1:] + attempts[:-1]:
                if paths := attempt.search(job):
                    return paths
            if len(attempts) == levels and len(hazards.radius):
                # LaCAM knows no clock, so among moving obstacles no search can prove a failure.
                raise attempts[0].no_way_to_dodge()
            # The finest grid may be too large for a proof; it has still had its search.
            if len(attempts) == levels and all(
                a.impossible for a in attempts[: max(levels - 1, 1)]
            ):
                raise [attempt for attempt in attempts if attempt.impossible][-1].no_way_past()
    except OutOfTime as error:
        stuck = [problem.names[i] for attempt in attempts[:1] for i in attempt.stuck_agents()]
        hint = f" Still in each other's way: {listed(stuck)}." if stuck else ""
        raise OutOfTime(f"{error}{hint}", agents=stuck) from None


class _Attempt:
    """The searches on one graph. `stuck` lists the pairs that they last left in conflict."""

    def __init__(self, survey: Survey, graph: Graph, suspects: list[tuple[int, int]]) -> None:
        self._survey, self._graph, self.stuck = survey, graph, suspects
        self._lacam: Lacam | None = None
        self._conflicts: Conflicts | None = None
        self._effort = 0
        self.impossible = self._pair_is_deadlocked()
        longest = max(guide.least_cost for guide in graph.guides)
        if survey.lattice.diagonal_moves:
            # Smoothing spreads a short route over the whole flight, so its delays cost little.
            bounds = [WEIGHT * longest + 8] * len(graph.guides)
            self._focuses = [
                Focus(b, WEIGHT, CONFLICT_COST, GREED, graph.prices.length) for b in bounds
            ]
        else:
            bounds = [WEIGHT * max(guide.least_cost, 1) for guide in graph.guides]
            self._focuses = [Focus(b, WEIGHT, 1000.0, 1.001, 0.0) for b in bounds]

    def search(self, job: Job) -> Paths | None:
        """Run each search in turn. A later call resumes them, with a larger budget."""
        if self.impossible:
            return None
        graph, extra = self._graph, WORK_AN_AGENT * len(self._focuses)
        self._effort = effort = 3 * self._effort or 1
        if self._conflicts is None:
            horizon = 4 * graph.longest_route + 100 + graph.hazards.radius.shape[1]
            self._routes = self._router(horizon + 2 * min(len(self._focuses), 100), effort)
            self._conflicts = ecbs(self._routes, self._focuses, ECBS_WORK, job)
            if self._conflicts == {}:
                return self._paths(self._routes, "ecbs", job)
        if self._conflicts:
            budget = effort * (REPAIR_WORK + extra)
            self._conflicts = repair(self._routes, self._focuses, self._conflicts, budget, job)
            if not self._conflicts:
                return self._paths(self._routes, "repair", job)
            self.stuck = sorted(self._conflicts)
            self.impossible = effort == 1 and self._pair_is_deadlocked()
        if self.impossible or len(graph.hazards.radius):
            return None
        self._lacam = self._lacam or Lacam(graph)
        turns = effort * max(LACAM_MOVES / (len(self._focuses) + 20), 20 * graph.longest_route)
        vertices = self._lacam.search(turns, job)
        if vertices is None:
            self.impossible = self._lacam.exhausted and self._enclosed(self.stuck_agents())
            return None
        router = self._router(vertices.shape[1] + 1, effort)
        for agent, path in enumerate(vertices):
            router.set(agent, self._route_along(path))
        return self._paths(router, "lacam", job)

    def stuck_agents(self) -> list[int]:
        """Return the agents that the searches left in conflict."""
        return sorted({agent for pair in self.stuck for agent in pair})

    def no_way_past(self) -> NoWayPast:
        """Describe the impossibility that was proved on this graph."""
        problem, agents = self._survey.problem, self.stuck_agents()
        names = [problem.names[agent] for agent in agents or range(len(problem.names))]
        return NoWayPast(
            f"impossible: {listed(names)} cannot pass each other. Each has a route alone, but "
            f"every joint move was tried, on grids down to {self._survey.lattice.spacing[0]:.2g} m."
            " They need a wider passage, or a place to wait aside.",
            agents=names,
            places=[problem.stop(agent, end) for agent in agents for end in (0, -1)],
        )

    def no_way_to_dodge(self) -> NoRoute:
        """Describe a failure among moving obstacles."""
        problem = self._survey.problem
        agents = self.stuck_agents() if self._conflicts else [self._routes.last_failed]
        names = [problem.names[agent] for agent in agents]
        return NoRoute(
            f"no plan: no way was found for {listed(names)} to keep clear of the moving obstacles, "
            "on the way and then at the goal until their paths end.",
            agents=names,
            places=[problem.stop(agent, end) for agent in agents for end in (0, -1)],
        )

    def _router(self, horizon: int, effort: int) -> Router:
        nodes = min(effort, 9) * (SEARCH_NODES + 300 * self._graph.longest_route)
        return Router(self._graph, horizon, nodes)

    def _pair_is_deadlocked(self) -> bool:
        for pair in self.stuck[:4]:
            if pair_is_deadlocked(self._graph, pair) and self._enclosed(list(pair)):
                self.stuck = [pair]
                return True
        return False

    def _enclosed(self, agents: list[int]) -> bool:
        """Tell whether the graph covers all the space that these agents can reach."""
        return self._survey.whole or all(
            self._survey.encloses(self._graph.roadmap.points[reachable(self._graph, agent)])
            for agent in agents
        )

    def _route_along(self, vertices: Ints) -> Route:
        steps = int(np.flatnonzero(vertices != vertices[-1]).max(initial=-1)) + 1
        travel = np.diff(self._graph.roadmap.points[vertices], axis=0)
        prices = self._graph.prices
        cost = steps * (1 + prices.stray) + prices.length * np.linalg.norm(travel, axis=1).sum()
        return Route(vertices[: steps + 1].copy(), float(cost))

    def _paths(self, router: Router, search: str, job: Job) -> Paths:
        steps = max(len(route.vertices) - 1 for route in router.routes if route)
        delayed = steps > DELAYED * self._graph.longest_route + 4
        if search == "lacam" or (delayed and self._survey.lattice.diagonal_moves):
            budget = min(SHORTEN_WORK_AN_AGENT * len(self._focuses), SHORTEN_WORK)
            shorten(router, self._focuses, budget + WORK_AN_AGENT * len(self._focuses), job)
        routes = [route.vertices for route in router.routes if route]
        knots = np.arange(max(*map(len, routes), 3))
        vertices = np.array([route[np.minimum(knots, len(route) - 1)] for route in routes])
        return Paths(self._graph.roadmap.points[vertices], search)
