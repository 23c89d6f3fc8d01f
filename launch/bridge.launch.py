"""One bridge, with simulated drones unless `backend` says otherwise.

ros2 launch rbp_planner_ros bridge.launch.py backend:=cflib fleet:=crazyflies.yaml
"""

from pathlib import Path

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from rbp_planner_ros.formats.fleet import load_fleet
from rbp_planner_ros.ros.isolation import free_udp_ports, simulated_mocap

CONFIG = Path(get_package_share_directory("rbp_planner_ros"), "config")
# launch would kill a node 10 s after Ctrl-C, in the middle of its landing.
TIME_TO_LAND = {"sigterm_timeout": "120", "sigkill_timeout": "30"}


def bridge_section(params_file):
    """Return the file's rbp_bridge section, which ROS would not give a bridge of another name."""
    sections = yaml.safe_load(Path(params_file).read_bytes())
    section = sections.get("/**/rbp_bridge") or sections.get("rbp_bridge") or {}
    return {key: value for key, value in section.get("ros__parameters", {}).items() if value != []}


def nodes(context):
    given = context.launch_configurations
    is_simulated = given["backend"] == "sim"
    shared = {"fleet": ParameterValue(given["fleet"], value_type=str)}
    if is_simulated:
        drones = load_fleet(Path(given["fleet"]).expanduser()).drones
        shared |= {"udp_port": free_udp_ports(len(drones)), **simulated_mocap()}
    own = {key: given[key].replace(",", " ").split() for key in ("drones", "peers") if given[key]}
    own["backend"] = "cflib" if is_simulated else given["backend"]
    section = bridge_section(given["params_file"])
    common = {"package": "rbp_planner_ros", "output": "screen", **TIME_TO_LAND}
    bridge = Node(
        executable="rbp_bridge",
        name=given["name"],
        parameters=[section, given["params_file"], shared | own],
        **common,
    )
    if not is_simulated:
        return [bridge]
    tracked_as = {key: value for key, value in section.items() if key == "mocap_names"}
    return [bridge, Node(executable="rbp_simulator", parameters=[tracked_as | shared], **common)]


def generate_launch_description():
    declare = DeclareLaunchArgument
    return LaunchDescription(
        [
            declare(
                "params_file",
                default_value=str(CONFIG / "params.yaml"),
                description="The parameters of every node",
            ),
            declare(
                "fleet",
                default_value=str(CONFIG / "crazyflies.yaml"),
                description="A Crazyswarm2 crazyflies.yaml",
            ),
            declare(
                "backend",
                default_value="sim",
                choices=["sim", "cflib", "crazyswarm2"],
                description="What flies",
            ),
            declare("name", default_value="rbp_bridge", description="This bridge's node name"),
            declare("drones", default_value="", description="Its share of the fleet: cf1,cf2"),
            declare("peers", default_value="", description="The other bridges: east,west"),
            OpaqueFunction(function=nodes),
        ]
    )
