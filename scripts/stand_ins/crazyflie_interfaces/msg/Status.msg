# The real type also has radio statistics, which the bridge does not read.
uint8 PM_STATE_LOW_POWER=3

std_msgs/Header header
uint16 supervisor_info
float32 battery_voltage
uint8 pm_state
