"""From a mission and a map to certified trajectories. `pipeline.plan` joins the stages."""
