"""Two drones swap places around a pillar."""

from rbp_planner_ros import Agent, Bounds, Mission, Obstacles, plan

west, east = (-2.0, 0.0, 1.0), (2.0, 0.0, 1.0)
mission = Mission(
    agents=(Agent("cf1", start=west, goal=east), Agent("cf2", start=east, goal=west)),
    bounds=Bounds((-3, -3, 0.3), (3, 3, 2.5)),
)
pillar = Obstacles([[(-0.25, -0.25, 0.0), (0.25, 0.25, 2.5)]])

flight = plan(mission, pillar)

print(f"safe: {flight.certificate.safe}, {flight.flight_time:.1f} s")
print("cf1 after 2 s:", flight.trajectories[0].sample(2.0).round(2))
