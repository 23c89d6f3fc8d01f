"""The planner and one bridge. It takes the arguments of both of their launch files.

ros2 launch rbp_planner_ros swarm.launch.py backend:=sim rviz:=true
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource


def generate_launch_description():
    parts = [Path(__file__).with_name(f"{part}.launch.py") for part in ("planner", "bridge")]
    return LaunchDescription(
        [IncludeLaunchDescription(PythonLaunchDescriptionSource(str(part))) for part in parts]
    )
