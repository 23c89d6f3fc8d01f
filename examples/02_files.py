"""Plan from a mission file and a map file, save the plan, and load it again."""

from pathlib import Path
from tempfile import TemporaryDirectory

from rbp_planner_ros import Options, load_map, load_mission, load_plan, plan, save_plan

here = Path(__file__).parent
mission, obstacles = load_mission(here / "02_mission.yaml"), load_map(here / "wall.csv")

flight = plan(mission, obstacles, Options(objective="fast"))

with TemporaryDirectory() as folder:
    save_plan(flight, Path(folder) / "plan.json")
    loaded = load_plan(Path(folder) / "plan.json")  # certifies it again
print(f"safe: {loaded.certificate.safe}, {loaded.flight_time:.1f} s")
