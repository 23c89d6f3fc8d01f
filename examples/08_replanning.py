"""A wall appears in mid-flight. The continuation joins the active plan smoothly."""

from rbp_planner_ros import Obstacles, certify, circle_swap, plan, replan

active = plan(circle_swap(4, radius=4.0))
wall = Obstacles([[(-0.1, -1.5, 0.0), (0.1, 1.5, 3.0)]])
print("the active plan clears the wall:", certify(active.mission, wall, active.trajectories).safe)

hand_over = 1.0  # s into the active plan; the continuation's clock starts there
continuation = replan(active, hand_over, obstacles=wall)

print(f"safe: {continuation.certificate.safe}, {continuation.flight_time:.1f} s more")
print("velocity before:", active.trajectories[0].sample(hand_over, order=1).round(3))
print("velocity after: ", continuation.trajectories[0].sample(0.0, order=1).round(3))
